"""Positive semidefinite blocks."""
