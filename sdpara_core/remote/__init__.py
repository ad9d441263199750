"""Solving on a team that runs elsewhere: a server in an MPI job, its client, and spawning such a server."""
