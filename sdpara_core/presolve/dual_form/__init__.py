"""The other form of a program, in which X and Y change sides. It needs SciPy's sparse matrices, so import it late."""
