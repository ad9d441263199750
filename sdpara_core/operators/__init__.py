"""The operators x -> Σ F_k x_k and Y -> F_k•Y on a rank's data, and arithmetic on its vectors. Every method uses them.

It may import: graphs, runtime, data.
"""
