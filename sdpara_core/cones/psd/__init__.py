"""Positive semidefinite blocks: the cone, how its work is cut into tasks, and its kernels."""
