"""The methods that solve a presolved program. The driver knows them only through `base`.

It may import: presolve, verdict, operators, partition, cholesky, schur, cones, precise, graphs, runtime, data.
"""
