"""Polynomials, intervals, and the statement of a problem."""
