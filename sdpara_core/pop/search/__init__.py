"""Finds feasible points and minimizers."""
