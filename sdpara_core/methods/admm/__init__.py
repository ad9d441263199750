"""The alternating direction method of multipliers (ADMM), which needs no SCM. `splitting` is the place to start."""
