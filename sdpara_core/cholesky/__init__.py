"""CHOLESKY: four back ends behind one interface."""
