"""The interior-point method in extended precision. It runs the loop of `ipm` on vectors from `precise`."""
