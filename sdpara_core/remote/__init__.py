"""Solving on a team that runs elsewhere: a server in an MPI job, its client, and starting such a server.

It may import: driver, formats, presolve, cholesky, cones, runtime, data.
"""
