"""Partial facial reduction (Borwein and Wolkowicz 1981; Permenter and Parrilo 2018).

An interior-point method loses half its digits on a problem without an interior. If a semidefinite Z is orthogonal to
every feasible Y, then YZ = 0, and Y's block can be made smaller. The same holds for X. `dual_side` and `primal_side`
each look for such a Z among a few simple candidates, so they miss one that only a combination of many constraints
gives.
"""
