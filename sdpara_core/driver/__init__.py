"""The course of a solve: attempts and their remedies, limits, checkpoints, progress and the result.

It may import: methods, formats, presolve, verdict, cones, precise, runtime, data.
"""
