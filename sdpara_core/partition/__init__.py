"""Predicts and chooses, from structure alone: the path, the back end, the order, the owners and the memory.

It may import: presolve, schur, cones, graphs, runtime, data.
"""
