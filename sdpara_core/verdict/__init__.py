"""Is this answer true of the user's data? Every status comes from here.

It may import: operators, cholesky, cones, precise, graphs, runtime, data.
"""
