"""``pmc-cvx verify``."""

import shlex
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import pmc_cvx as pmc
from pmc_cvx.check.certificate import strict_gap
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import number


def run(args: Namespace) -> Outcome:
    """Prove a saved solution's bounds in exact arithmetic, and compare the gap with ``tol``."""
    solution = pmc.load(args.solution)
    if not isinstance(solution, pmc.Solution):
        raise InputError(f"{args.solution} is a problem, not a solution. Solve it first.")
    # A solution that was certified only just within its tolerance has rounding to add.
    if args.tol is None:
        tol = 1.02 * solution.tol + 1e-13
    else:
        tol = number(args.tol, "tol", positive=True)
    proof = solution.verify() if args.proof is None else solution.save_proof(args.proof)
    verified = bool(strict_gap(solution.problem.model.data.total, proof) <= tol)
    lines = [f"In exact arithmetic the optimum is in [{proof.lower_bound!r}, {proof.objective!r}]."]
    if proof.feasible:
        verdict = "Verified" if verified else f"Not verified to {tol:.1e}"
        lines.append(f"{verdict}: the gap is {proof.gap:.1e}.")
    else:
        lines.append("Not verified: no point at or beside the matrix was proved feasible.")
    if args.proof is not None:
        files = (str(Path(args.proof, name)) for name in ("check.py", "proof.json"))
        lines.append(f"Anyone can check it: python {shlex.join(files)}")
    data = asdict(proof) | {"gap": proof.gap, "tol": tol, "verified": verified}
    return Outcome("\n".join(lines), data, int(not verified))
