"""Exponential and power cones, with the primal-dual scaling and the corrector of Dahl and Andersen (2022)."""
