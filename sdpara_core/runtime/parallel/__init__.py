"""Threads, the team of ranks, and the ways to reach a team that runs elsewhere."""
