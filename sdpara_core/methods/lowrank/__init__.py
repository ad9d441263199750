"""The low-rank method of Burer and Monteiro: Y = RR', in an augmented Lagrangian on a manifold."""
