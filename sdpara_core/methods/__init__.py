"""The methods that solve a presolved program. The driver knows them only through `base`.

It may import: presolve, formats, verdict, operators, partition, cholesky, schur, cones, graphs, runtime, data.
"""
