"""What the machine offers: compiled kernels, threads, the team of ranks, time, memory and what is installed.

It may import: data.
"""
