"""The folder that holds a proof and its checker."""

import json
from importlib.resources import files
from typing import Any

from pmc_cvx.errors import InputError, SolverError
from pmc_cvx.files.disk import PathName, all_or_none, made_folder, reading, writing

_OURS = {"proof.json": b'"statement"', "check.py": b"Check a proof that the minimum"}
"""Words at the start of each file, by which an earlier one is known."""


def write_proof(folder: PathName, proof: Any) -> None:
    """Write ``proof.json`` and ``check.py``, or neither. Only an earlier proof is replaced."""
    if not any(proof["witness"].values()):
        raise SolverError("Neither bound could be proved in exact arithmetic, so nothing is saved.")
    place = made_folder(folder)
    contents = {
        place / "proof.json": json.dumps(proof, separators=(",", ":")).encode(),
        place / "check.py": files("pmc_cvx.check.exact").joinpath("checker.py").read_bytes(),
    }
    with all_or_none():
        for path, content in contents.items():
            if path.exists():
                with reading(path, "a proof"), path.open("rb") as old:
                    if _OURS[path.name] not in old.read(50):
                        raise InputError(f"{path} is not part of a proof, so it is not replaced.")
            with writing(path) as file:
                file.write(content)
