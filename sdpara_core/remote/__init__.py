"""Solving on a team that runs elsewhere: a server in an MPI job, its client, and starting such a server.

It may import: driver, methods, formats, presolve, cholesky, cones, precise, runtime, data.
"""
