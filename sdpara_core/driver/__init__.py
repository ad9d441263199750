"""The course of a solve: attempts and their remedies, limits, checkpoints, progress and the result.

It may import: methods, planning, formats, presolve, verdict, ipm, cholesky, schur, runtime, data.
"""
