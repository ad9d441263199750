"""CHOLESKY: the back ends that factor the Schur complement matrix, behind one interface.

It may import: schur, runtime, data.
"""
