"""The conic solvers on long matrices, certified to 1e-6, beside one semidefinite block."""

import pmc_cvx as pmc
from benchmarks.cases import load_case, shared_folder
from benchmarks.instruments import INSTRUMENTS
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets
from pmc_cvx.conic.grouping import Grouping
from pmc_cvx.solvers import conic

WITH_ONE_BLOCK = [
    ("scs", (24, 731)),
    ("clarabel", (8, 70)),
    ("scs", (100, 100)),
    ("clarabel", (20, 20)),
]
GROUPS_ALONE = [
    *(("scs", case) for case in ((24, 500), (24, 5000), (5000, 24), "pet32")),
    *(("clarabel", case) for case in ("bike_light", "sun_penalised", (8, 731))),
]


def build(case):
    if isinstance(case, str):
        return INSTRUMENTS[case]().problem() if case in INSTRUMENTS else load_case(case)[0]
    counts = datasets.sample_counts(datasets.low_rank_rates(case, 3, 30), 0.7)
    return pmc.completion(counts, lam=0.5 * (max(case) / 30) ** 0.5)


def measure(solver, case, grouped=True):
    if not grouped:
        conic.FOR_SCS = conic.FOR_CLARABEL = Grouping(1, 1, fewest=float("inf"))
    problem = build(case)
    solution, seconds = timed(lambda: problem.solve(solver))
    row = {"solver": solver, "case": case, "status": solution.status, "seconds": seconds}
    row["peak MB"] = peak_megabytes()
    return row | {"over ADMM's objective": solution.objective / problem.solve("admm").objective - 1}


if __name__ == "__main__":
    rows = [isolated(measure, *each) for each in WITH_ONE_BLOCK]
    for row, each in zip(rows, WITH_ONE_BLOCK, strict=True):
        row["times faster than one block"] = (
            isolated(measure, *each, False)["seconds"] / row["seconds"]
        )
    work = [each for each in GROUPS_ALONE if each[1] != "bike_light" or shared_folder()]
    show(__doc__, rows + [isolated(measure, *each) for each in work])
