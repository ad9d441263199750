"""The Conic Benchmark Format, versions 1 to 3. It needs SciPy's sparse matrices, so import it late."""
