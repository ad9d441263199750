"""Kernels for presolve's graph searches."""

from ..data.arrays import I64
from ..runtime.native import device, kernel


@device
def _root(label: I64, v: int) -> int:
    while label[v] != v:
        label[v] = label[label[v]]
        v = label[v]
    return v


@kernel
def components(edges: int, a: I64, b: I64, vertices: int, label: I64) -> None:
    """Label each vertex with the first vertex of its connected component. `label` starts as 0, 1, 2, ..."""
    for e in range(edges):
        u, v = _root(label, a[e]), _root(label, b[e])
        label[max(u, v)] = min(u, v)
    for v in range(vertices):
        label[v] = label[label[v]]


@kernel
def peel(rows: int, start: I64, column: I64, users: I64, user_sum: I64, stack: I64, alive: I64) -> None:
    """Remove rows that have a column to themselves, until none is left. Such rows are in no dependency.

    `users` counts the rows in each column and `user_sum` adds their numbers, which names the last one.
    """
    top = 0
    for row in range(rows):
        for e in range(start[row], start[row + 1]):
            if alive[row] and users[column[e]] == 1:
                alive[row], stack[top] = 0, row
                top += 1
    while top:
        top -= 1
        row = stack[top]
        for e in range(start[row], start[row + 1]):
            users[column[e]] -= 1
            user_sum[column[e]] -= row
            if users[column[e]] == 1 and alive[user_sum[column[e]]]:
                alive[user_sum[column[e]]], stack[top] = 0, user_sum[column[e]]
                top += 1


@kernel
def distribute(count: int, keys: I64, cursor: I64, order: I64) -> None:
    """Sort by counting. `cursor` starts at the first place of each key."""
    for item in range(count):
        order[cursor[keys[item]]] = item
        cursor[keys[item]] += 1
