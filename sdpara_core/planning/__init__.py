"""Predicts and chooses."""
