"""Which rank owns which blocks and variables, and the one exchange of ghost data between ranks.

It may import: schur, cones, runtime, data.
"""
