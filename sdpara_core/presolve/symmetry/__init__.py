"""Symmetry reduction, from the data alone (Permenter and Parrilo 2020).

Let V be a subspace of the x, and S one of the X, such that

    c is in V,  P maps V to V,  F_0 is in S,  x ↦ Σ x_k F_k maps V to S,  Y ↦ (F_k•Y) maps S to V,

and S holds the identity and is closed under squaring. The orthogonal projections onto V and S then keep the cone, both
sets of equations and both objectives. So if there is a solution or a ray, there is one in V and S.

`refinement` finds such subspaces in which each element is zero, or equal or opposite to some others. That covers real
data in Hermitian blocks, conserved charges, changes of sign, and permutations. `restriction` keeps one variable of each
class and one copy of each cone, and `diagonalisation` splits the blocks. `search` decides what is worth doing.
"""
