"""Twelve changed models from the literature, with the variables that their authors would use.

Each takes the counts, and returns the builder's arguments and a change: a function of the matrix
that gives a cost and a list of constraints.
"""

import cvxpy as cp
import numpy as np

import pmc_cvx as pmc
from benchmarks.rewritings import changed, variation_by_epigraph


def spiky_counts(shape=(40, 32), seed=0):
    """Draw counts of rank two, with 2% of spikes, of which 70% are observed."""
    random = np.random.default_rng(seed)
    rates = 5 * random.gamma(2, 0.7, (shape[0], 2)) @ random.gamma(2, 1, (2, shape[1]))
    rates = np.where(random.random(shape) < 0.02, rates + 60, rates)
    return np.where(random.random(shape) < 0.7, random.poisson(rates), np.nan)


def low_rank_plus_sparse(Y):
    S = cp.Variable(Y.shape)
    return {}, lambda X: (0.8 * cp.normNuc(X - S) + 0.3 * cp.norm1(S), [])


def nonnegative_anomalies(Y):
    S = cp.Variable(Y.shape, nonneg=True)
    return {}, lambda X: (0.8 * cp.normNuc(X - S) + 0.3 * cp.sum(S), [])


def max_norm(Y):
    d1, d2 = Y.shape
    W, t = cp.Variable((d1 + d2, d1 + d2), PSD=True), cp.Variable()
    return {}, lambda X: (8 * t, [W[:d1, d1:] == X, cp.diag(W) <= t])


def total_variation_by_epigraph(Y):
    return {"lam": 0.5}, lambda X: variation_by_epigraph(X, 0.02)


def markov_transitions(Y):
    visits = Y.shape[1] * np.nanmean(Y, axis=1, keepdims=True)
    return {"lam": 400.0, "exposure": visits}, lambda X: (0, [cp.sum(X, axis=1) == 1])


def weighted_nuclear_norm(Y):
    weights = np.nanmean(Y, axis=1, keepdims=True) ** -0.5
    return {}, lambda X: (3 * cp.normNuc(cp.multiply(weights, X)), [])


def tensor_unfoldings(Y):
    other = (2 * Y.shape[0], Y.shape[1] // 2)
    return {"lam": 0.4}, lambda X: (0.4 * cp.normNuc(cp.reshape(X, other, order="C")), [])


def graph_laplacian(Y):
    identity = np.eye(len(Y))
    edges = identity - np.roll(identity, 1, axis=0)
    laplacian = edges.T @ edges + 1e-3 * identity

    def change(X):
        return 1e-3 * sum(cp.quad_form(X[:, j], laplacian) for j in range(Y.shape[1])), []

    return {"lam": 0.5}, change


def semidefinite_block(Y):
    n = min(Y.shape)
    return {"lam": 0.5}, lambda X: (0, [X[:n, :n] + X[:n, :n].T >> 0])


def known_dictionary(Y):
    positions, knots = np.arange(len(Y)) / 3, np.arange(len(Y) // 3 + 2)
    hats = np.maximum(1 - np.abs(positions[:, None] - knots), 0)
    H = cp.Variable((knots.size, Y.shape[1]), nonneg=True)
    return {}, lambda X: (0.8 * cp.normNuc(H), [hats @ H == X])


def noisy_margins(Y):
    margins = len(Y) * np.nanmean(Y, axis=0)
    allowed = 0.02 * np.linalg.norm(margins)
    return {"lam": 0.8}, lambda X: (0, [cp.norm(cp.sum(X, axis=0) - margins) <= allowed])


def aggregated_counts(Y):
    totals = np.round(len(Y) * np.nanmean(Y, axis=0))
    return {"lam": 0.8}, lambda X: (cp.sum(cp.kl_div(totals, cp.sum(X, axis=0))), [])


SEMIDEFINITE = (max_norm, semidefinite_block)
MODELS = (
    *(low_rank_plus_sparse, nonnegative_anomalies, total_variation_by_epigraph),
    *(markov_transitions, weighted_nuclear_norm, tensor_unfoldings, graph_laplacian),
    *(known_dictionary, noisy_margins, aggregated_counts, *SEMIDEFINITE),
)


def ours(model, Y):
    arguments, change = model(Y)
    return changed(pmc.completion(Y, **arguments), change)


def by_hand(model, Y):
    """Return the same problem in plain CVXPY."""
    arguments, change = model(Y)
    X, observed = cp.Variable(Y.shape, nonneg=True), ~np.isnan(Y)
    cost, constraints = change(X)
    exposure = np.broadcast_to(arguments.get("exposure", 1.0), Y.shape)[observed]
    cost += cp.sum(cp.kl_div(Y[observed], cp.multiply(exposure, X[observed])))
    if "lam" in arguments:
        cost += arguments["lam"] * cp.normNuc(X)
    return cp.Problem(cp.Minimize(cost), constraints)
