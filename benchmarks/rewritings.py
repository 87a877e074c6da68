"""Convex changes, each written in its usual way and with variables of one's own.

A change is a function of the matrix and a weight, which returns a cost and a list of constraints.
The first of each family is the usual way. All in a family have the same optimal value.
"""

import cvxpy as cp
import numpy as np


def variation(X, w):
    return w * cp.sum(cp.abs(cp.diff(X, axis=1))), []


def variation_by_epigraph(X, w):
    jumps = cp.diff(X, axis=1)
    T = cp.Variable(jumps.shape)
    return w * cp.sum(T), [jumps <= T, jumps >= -T]


def variation_by_split(X, w):
    up, down = (cp.Variable((X.shape[0], X.shape[1] - 1), nonneg=True) for _ in range(2))
    return w * cp.sum(up + down), [cp.diff(X, axis=1) == up - down]


def groups(X, w):
    return 3 * w * cp.sum(cp.norm(cp.diff(X, axis=0), axis=1)), []


def groups_by_cones(X, w):
    t = cp.Variable(X.shape[0] - 1)
    return 3 * w * cp.sum(t), [cp.SOC(t, cp.diff(X, axis=0), axis=1)]


def groups_by_copy(X, w):
    D, t = cp.Variable((X.shape[0] - 1, X.shape[1])), cp.Variable(X.shape[0] - 1)
    return 3 * w * cp.sum(t), [cp.diff(X, axis=0) == D, cp.norm(D, axis=1) <= t]


def order(X, w):
    return 0, [X[0] <= X[1], X[2] <= X[3]]


def order_by_slack(X, w):
    S = cp.Variable((2, X.shape[1]))
    return 0, [X[0] + S[0] == X[1], X[2] + S[1] == X[3], S >= 0]


def order_by_separator(X, w):
    between = cp.Variable((2, X.shape[1]))
    return 0, [X[[0, 2]] <= between, between <= X[[1, 3]]]


def nuclear(X, w):
    return 4 * w * cp.normNuc(X[:6, :5]), []


def nuclear_by_block(X, w):
    W = cp.Variable((11, 11), PSD=True)
    return 2 * w * cp.trace(W), [W[:6, 6:] == X[:6, :5]]


def nuclear_by_schur(X, w):
    U, V = cp.Variable((6, 6), symmetric=True), cp.Variable((5, 5), symmetric=True)
    block = cp.bmat([[U, X[:6, :5]], [X[:6, :5].T, V]])
    return 2 * w * (cp.trace(U) + cp.trace(V)), [block >> 0]


def worst(X, w):
    return 20 * w * cp.max(cp.abs(X[1:] - X[:-1])), []


def worst_by_level(X, w):
    t = cp.Variable()
    return 20 * w * t, [X[1:] - X[:-1] <= t, X[:-1] - X[1:] <= t]


def squares(X, w):
    return w**2 * cp.sum_squares(X[1:] - X[:-1]), []


def squares_by_epigraph(X, w):
    t = cp.Variable(X.shape[1])
    return w**2 * cp.sum(t), [cp.sum(cp.square(X[1:] - X[:-1]), axis=0) <= t]


def soft_maximum(X, w):
    return cp.sum(cp.exp(w * (X[0] - X[1]))), []


def soft_maximum_by_cones(X, w):
    t = cp.Variable(X.shape[1])
    return cp.sum(t), [cp.ExpCone(w * (X[0] - X[1]), np.ones(X.shape[1]), t)]


FAMILIES = [
    (variation, variation_by_epigraph, variation_by_split),
    (groups, groups_by_cones, groups_by_copy),
    (order, order_by_slack, order_by_separator),
    (nuclear, nuclear_by_block, nuclear_by_schur),
    (worst, worst_by_level),
    (squares, squares_by_epigraph),
    (soft_maximum, soft_maximum_by_cones),
]


def changed(problem, change, *arguments):
    """Add a change's cost and constraints, which share its variables."""
    made = {}

    def part(X, k):
        if not made:
            made.update(enumerate(change(X, *arguments)))
        return made[k]

    return problem.plus(lambda X: part(X, 0)).subject_to(lambda X: part(X, 1))
