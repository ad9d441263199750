"""Reads GAMS files in scalar format."""
