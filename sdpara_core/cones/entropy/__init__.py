"""Cones t >= φ(z), where φ is a quantum entropy or a log-determinant of some matrices z.

`function` says what such a φ offers, and `spectral`, `relative`, `conditional` and `key_distribution` each define some.
`scaling` linearises the central path for any of them, and `cone` is what the rest of the solver sees.
"""
