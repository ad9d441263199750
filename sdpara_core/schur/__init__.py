"""The Schur complement matrix (SCM): its pattern, its ordering, and ELEMENTS, which computes it.

It may import: cones, graphs, runtime, data.
"""
