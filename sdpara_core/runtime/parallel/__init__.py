"""Threads, control of BLAS, and the team of ranks."""
