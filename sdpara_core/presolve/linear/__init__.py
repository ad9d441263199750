"""Reductions by linear algebra: of equalities, variables and bounds."""
