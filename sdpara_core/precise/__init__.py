"""Arithmetic in extended precision: vectors, block matrices, the operators of the data, and a sparse Cholesky factor.

It may import: graphs, runtime, data.
"""
