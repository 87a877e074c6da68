"""Know each node of an expression by its class.

CVXPY renames classes between releases, so none is named here. Each is found by calling the public
function that builds it, and goes by that function's name.
"""

import warnings

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import partial_optimize

from pmc_cvx.conic.internals import Node, definite, with_sign

_OF_A_MATRIX = """abs conj cummax cumsum entr exp hermitian_wrap huber imag lambda_max log log1p
log_det log_sum_exp logistic max min norm1 norm_inf normNuc real sigma_max
skew_symmetric_wrap sum symmetric_wrap tr_inv trace transpose upper_tri von_neumann_entr xexp
NonNeg NonPos PSD Zero"""
_OF_TWO_VECTORS = "conv convolve kl_div maximum minimum multiply rel_entr"
_OF_A_LIST = "concatenate hstack vstack"


def kind(node: Node) -> str:
    """Return the name by which the tables of atoms know ``node``, or "" if they do not."""
    return _KINDS.get(type(node), "")


def _examples() -> dict[str, list[Node]]:
    """Return nodes of each kind. A kind may have several classes."""
    t = cp.Variable(nonneg=True)
    x = cp.Variable(2)
    X = cp.Variable((2, 2), symmetric=True)
    halves = cp.Constant(np.full(2, 0.5))
    both = (True, False)
    found = {name: [getattr(cp, name)(X)] for name in _OF_A_MATRIX.split()}
    found |= {name: [getattr(cp, name)(halves, x)] for name in _OF_TWO_VECTORS.split()}
    found |= {name: [getattr(cp, name)([x, x])] for name in _OF_A_LIST.split()}
    return found | {
        "Variable": [x],
        "Constant": [halves],
        "Parameter": [cp.Parameter(), cp.CallbackParam(float)],
        "add": [x + x],
        "negative": [-x],
        "matmul": [halves @ X],
        "divide": [x / halves],
        "index": [x[:1], x[[1, 0]]],
        "reshape": [cp.reshape(X, 4, order="C")],
        "broadcast_to": [cp.broadcast_to(x, (2, 2)), cp.promote(t, (2,))],
        "diag": [cp.diag(x), cp.diag(X)],
        "dotsort": [cp.dotsort(x, halves)],
        "kron": [cp.kron(np.eye(2), X)],
        "sign_wrap": [with_sign(x, each) for each in both],
        "psd_wrap": [definite(X, each) for each in both],
        "power": [cp.power(x, 3, approx=each) for each in both],
        "pnorm": [cp.pnorm(x, 3, approx=each) for each in both],
        "geo_mean": [cp.geo_mean(x, approx=each) for each in both],
        "quad_form": [cp.quad_form(x, np.eye(2))],
        "quad_over_lin": [cp.quad_over_lin(x, t)],
        "matrix_frac": [cp.matrix_frac(x, X)],
        "sum_largest": [cp.sum_largest(x, 1)],
        "lambda_sum_largest": [cp.lambda_sum_largest(X, 1)],
        "==": [x == 0],
        "<=": [x <= 0],
        "SOC": [cp.SOC(t, x)],
        "ExpCone": [cp.ExpCone(x, x, x)],
        "PowCone3D": [cp.PowCone3D(x, x, x, 0.5)],
        "PowConeND": [cp.PowConeND(x, t, halves)],
        "indicator": [cp.transforms.indicator([x <= 0])],
        "partial_optimize": [partial_optimize(cp.Problem(cp.Minimize(t)), [t])],
        "perspective": [cp.perspective(cp.sum(x), t)],
        "suppfunc": [cp.suppfunc(x, [x <= 0])(halves)],
    }


with warnings.catch_warnings(action="ignore"):  # Some are deprecated, but users still write them.
    _KINDS = {type(node): name for name, nodes in _examples().items() for node in nodes}
