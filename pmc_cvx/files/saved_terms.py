"""Added terms as the variables of a file, which docs/formats.md describes."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Shape
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import Variables, as_number, as_text
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import KINDS, Cost, Nuclear, Power, ProxFunction
from pmc_cvx.model.added.stored import Reading, Stored

_WIDTHS = {"zero": 1, "nonnegative": 1, "shortfall": 1, "squares": 1, "exponential": 3, "power": 3}


def pack_terms(stored: Stored) -> Variables:
    """Return the variables whose names start with ``terms_``."""
    form = stored.form
    readings = stored.readings
    packed = {name: getattr(form, name) for name in ("P", "c", "offset", "A", "b")} | {
        "kinds": " ".join(block.kind for block in form.blocks),
        "shapes": np.reshape([block.shape for block in form.blocks], (-1, 2)),
        "weights": flattened([block.weights for block in form.blocks]),
        "nonnegative": stored.nonnegative,
        "dual_rows": flattened([each.rows for each in readings]),
        "dual_scales": flattened([each.scale for each in readings]),
        "dual_shapes": json.dumps([each.scale.shape for each in readings]),
    }
    return {f"terms_{name}": value for name, value in packed.items()}


def unpack_terms(variables: Variables, shape: Shape) -> Stored:
    """Undo `pack_terms`, and check all that a proof assumes, but for the curvature of ``P``."""
    found = {name.removeprefix("terms_"): x for name, x in variables.items() if "terms_" in name}
    b, c, weights = (np.ravel(found[name]).astype(float) for name in ("b", "c", "weights"))
    A = _sparse(found["A"], (b.size, c.size))
    P = _sparse(found.get("P"), (c.size, c.size))
    blocks = _blocks(as_text(found["kinds"]).split(), found["shapes"].reshape(-1, 2), weights)
    offset = as_number(found.get("offset", 0))
    if c.size < shape[0] * shape[1] or sum(block.size for block in blocks) != b.size:
        raise InputError("The sizes of terms_b, terms_c, terms_shapes and the matrix do not agree.")
    if not all(np.isfinite(each).all() for each in (A.data, P.data, b, c, offset)):
        raise InputError("The saved terms hold a number that is not finite.")
    shapes = found.get("dual_shapes", "[]")
    rows, scales = (pieces(found.get(name, []), shapes) for name in ("dual_rows", "dual_scales"))
    readings = tuple(map(Reading, (each.astype(np.intp) for each in rows), scales))
    form = ConeForm(shape, (P + P.T) / 2, c, offset, A, b, blocks)
    return Stored(form, bool(as_number(found.get("nonnegative", 0))), readings)


def flattened(arrays: Sequence[Any]) -> Any:
    """Join arrays, each row by row, into one vector."""
    return np.concatenate([[], *map(np.ravel, arrays)])


def pieces(vector: Any, shapes: Any) -> list[Any]:
    """Undo `flattened`, given the shapes as JSON."""
    shapes = json.loads(as_text(shapes))
    parts = np.split(np.ravel(vector), np.cumsum([np.prod(x) for x in shapes], dtype=int))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]


def _sparse(value: Any, shape: Shape) -> Any:
    if value is None or 0 in shape:
        return sparse.csr_array(shape)
    if value.shape != shape:
        raise InputError(f"terms_A or terms_P has shape {value.shape}, where {shape} is needed.")
    return sparse.csr_array(value, dtype=float)


def _blocks(kinds: list[str], shapes: Any, weights: Any) -> tuple[ProxFunction, ...]:
    blocks = []
    for name, (rows, width) in zip(kinds, shapes.astype(int).tolist(), strict=True):
        if name not in KINDS:
            raise InputError(f"terms_kinds has {name!r}, which is not one of {', '.join(KINDS)}.")
        kind = KINDS[name]
        count = rows if issubclass(kind, Cost | Power) else 0
        own = weights[:count]
        weights = weights[count:]
        side = int(np.sqrt(2 * max(width, 0)))
        if name == "semidefinite":
            needed = side * (side + 1) // 2
        else:
            needed = _WIDTHS.get(name, width)
        fits = min(rows, width) > 0 and width == needed and own.size == count
        most = 1 if kind is Power else np.inf
        fits &= bool(np.all((own > 0) & (own < most)))
        if not fits or (kind is Nuclear and np.ptp(own) > 0):
            raise InputError(f"A saved {name} block has the wrong shape or the wrong weights.")
        blocks.append(kind((rows, width), own))
    if weights.size:
        raise InputError("terms_weights has more entries than the blocks take.")
    return tuple(blocks)
