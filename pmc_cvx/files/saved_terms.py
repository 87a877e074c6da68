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
    packed = {name: getattr(form, name) for name in ("P", "c", "offset", "A", "b")} | {
        "kinds": " ".join(block.kind for block in form.blocks),
        "shapes": np.reshape([block.shape for block in form.blocks], (-1, 2)),
        "weights": flattened([block.weights for block in form.blocks]),
        "nonnegative": stored.nonnegative,
    }
    packed |= _packed("dual", stored.readings)
    if any(stored.names) or any(stored.parts):
        parts = [each and [places.tolist() for places in each] for each in stored.parts]
        packed |= {"names": json.dumps(stored.names), "dual_parts": json.dumps(parts)}
    if stored.variables:
        packed["variable_names"] = json.dumps([name for name, _ in stored.variables])
        packed["variable_complex"] = np.array([len(own) > 1 for _, own in stored.variables], float)
        packed |= _packed("variable", [each for _, own in stored.variables for each in own])
    return {f"terms_{name}": value for name, value in packed.items()}


def _packed(prefix: str, readings: Sequence[Reading]) -> Variables:
    return {
        f"{prefix}_rows": flattened([each.rows for each in readings]),
        f"{prefix}_scales": flattened([each.scale for each in readings]),
        f"{prefix}_shapes": json.dumps([each.scale.shape for each in readings]),
    }


def _readings(found: Variables, prefix: str, size: int) -> tuple[Reading, ...]:
    """Undo `_packed`, for readings of a vector of this ``size``."""
    shapes = found.get(f"{prefix}_shapes", "[]")
    rows, scales = (pieces(found.get(f"{prefix}_{x}", []), shapes) for x in ("rows", "scales"))
    if any(np.any((each < 0) | (each >= max(size, 1))) for each in rows):
        raise InputError(f"terms_{prefix}_rows has a place that is not there.")
    return tuple(map(Reading, (each.astype(np.intp) for each in rows), scales))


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
    readings = _readings(found, "dual", b.size)
    names, parts, own = (
        json.loads(as_text(found.get(x, "[]"))) for x in ("names", "dual_parts", "variable_names")
    )
    if {len(names), len(parts)} - {0, len(readings)}:
        raise InputError("terms_names and terms_dual_parts must have one item for each constraint.")
    values = iter(_readings(found, "variable", c.size))
    kinds = zip(own, np.ravel(found.get("variable_complex", [])), strict=True)
    return Stored(
        ConeForm(shape, (P + P.T) / 2, c, offset, A, b, blocks),
        bool(as_number(found.get("nonnegative", 0))),
        readings,
        tuple(names),
        tuple(each and [np.array(x, np.intp) for x in each] for each in parts),
        tuple([(name, [next(values) for _ in range(1 + bool(x))]) for name, x in kinds]),
    )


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
