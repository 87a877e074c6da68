"""The commands' arguments. Nothing heavy is imported here, so ``--help`` is instant."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from typing import Any

from pmc_cvx.base.version import VERSION

_JSON_HELP = "print one JSON object"


def build_parser() -> ArgumentParser:
    """Return the parser of every command."""
    parser = ArgumentParser(
        prog="pmc-cvx",
        description="Low-rank Poisson matrix completion and recovery, with a proof of optimality.",
        epilog="Exit status: 0 success, 1 not converged or not passed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"pmc-cvx {VERSION}")
    parser.add_argument("--json", action="store_true", help=_JSON_HELP)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.add_argument("--json", action="store_true", default=SUPPRESS, help=_JSON_HELP)
        return added

    command("demo", "cross-check SCS and PMLSVT on the solar image")
    _solve(command("solve", "estimate rates from a file of counts, or solve a saved problem"))
    _check(command("check", "judge a matrix from any solver against the certified optimum"))
    verify = command("verify", "prove a saved solution's bounds again, in exact arithmetic")
    verify.add_argument("solution", help="a saved solution (.npz, .mat)")
    verify.add_argument("--tol", type=float, help="the gap that passes (default: the solution's)")
    verify.add_argument("--proof", metavar="FOLDER", help="write proof.json and check.py there")
    _suite(command("suite", "write the reference problems, for a solver in another language"))
    _reproduce(command("reproduce", "write a figure and a CSV for the paper's experiments"))
    return parser


def _solve(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        help="counts (.csv, .xlsx, .parquet, .mat, .mtx, .h5ad, 10x, ...) or a saved problem",
    )
    add("-o", "--output", help="rates (.csv, .tsv, .xlsx, .npy) or the solution (.npz, .mat)")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw maps; by default beside the output",
    )
    add("--factors", metavar="FILE", help="write the thin SVD as FILE_left, _values and _right")
    add(
        "--intervals",
        type=float,
        metavar="LEVEL",
        help="write prediction intervals beside the output, as _low and _high",
    )

    model = parser.add_argument_group(
        "the model; with none of the first three, lam is cross-validated"
    )
    strength = model.add_mutually_exclusive_group()
    strength.add_argument("--lam", type=float, help="the weight of the nuclear norm")
    strength.add_argument("--radius", type=float, help="the largest nuclear norm")
    strength.add_argument("--rank", type=int, help="use the paper's radius; needs --upper")
    model.add_argument("--lower", type=float, help="the least rate")
    model.add_argument("--upper", type=float, help="the largest rate")
    add = model.add_argument
    add(
        "--link",
        choices=["identity", "log", "auto", "transmission"],
        help="auto chooses identity or log; transmission is for saved recovery problems",
    )
    add(
        "--split",
        choices=["auto", "entries", "thinning"],
        help="how cross-validation holds out counts; auto tests a recovery for overdispersion",
    )
    add("--exposure", metavar="FILE[:COLUMN]", help="a matrix, a column or a row, matched by label")
    add(
        "--covariate",
        action="append",
        metavar="NAME=FILE[:COLUMN]",
        help="a covariate, read as the exposure is; implies --link log",
    )

    add = parser.add_argument_group("the solver").add_argument
    solvers = "auto, scs, clarabel, admm, factored, pmlsvt (our accelerated rule), "
    add("--solver", default="auto", help=solvers + "pmlsvt-listing, pmlsvt-text, pg or apg")
    add("--tol", type=float, default=1e-6, help="the gap to certify (default 1e-6)")
    add("--max-iter", type=int, help="stop after this many iterations")
    add("--time-limit", type=float, help="stop after this many seconds")
    add(
        "--allow-large",
        action="store_true",
        default=None,
        help="lift the conic solvers' size limits",
    )
    _reading(parser.add_argument_group("reading; needed only where the file is ambiguous"))


def _reading(group: Any) -> None:
    layout = group.add_mutually_exclusive_group().add_argument
    add = group.add_argument
    layout(
        "--long",
        nargs=3,
        metavar=("ROW", "COL", "COUNT"),
        help="the fields of records: names, or positions from 1",
    )
    layout(
        "--grid",
        dest="long",
        action="store_const",
        const=False,
        help="read a matrix, even if it looks like records",
    )
    add("--header", action=BooleanOptionalAction, help="the first row holds labels")
    add("--index", action=BooleanOptionalAction, help="the first column holds labels")
    add("--absent", choices=["zero", "missing"], help="what an entry with no record means")
    add("--duplicates", choices=["sum"], help="add up several records of one entry")
    add(
        "--blank",
        choices=["skip", "missing"],
        help="what to do with an unlabelled, empty row or column",
    )
    add(
        "--totals",
        choices=["drop", "keep"],
        help="what to do with a row or column labelled as a total",
    )
    add("--missing", action="append", metavar="TEXT", help="another spelling of unobserved")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--sep", help="the character between cells")
    add("--encoding", help="such as cp1250")
    add("--skip-rows", type=int, metavar="N", help="lines to pass over at the top")
    add("--skip-footer", type=int, metavar="N", help="lines to pass over at the end")
    labels: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "LABEL"}
    add("--drop", **labels, help="rows or columns to leave out")
    add("--keep", **labels, help="rows or columns that are counts, whatever they look like")
    add("--sheet", help="the worksheet")
    add("--variable", help="the matrix, field or layer in a file of several")


def _check(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", help="a saved problem (.npz, .mat), or a folder of them")
    add("candidate", help="a matrix, a solution or a trace, or a folder of them by the same stems")
    add("--tol", type=float, default=1e-4, help="the suboptimality that passes (default 1e-4)")
    add("--variable", help="the candidate in a .mat file")
    add("--project", action="store_true", help="score the nearest feasible point")
    add("--table", metavar="FILE", help="for traces, write a .tex table, or the runs as .csv")
    add("--plot", metavar="FILE", help="for traces, draw the curves (.png, .pdf, .svg)")


def _suite(parser: ArgumentParser) -> None:
    add = parser.add_argument
    extras = (
        "box, entry_bounds, total, exposure, background, baseline, sparse, log, covariates, "
        "structured, transmission"
    )
    add("--out", required=True, metavar="DIR", help="the folder to write NAME.mat to")
    add("--kind", choices=["completion", "recovery"], help="write only problems of this kind")
    add(
        "--form",
        choices=["penalised", "constrained"],
        help="write only those with lam, or with a radius",
    )
    add(
        "--link",
        choices=["identity", "log", "transmission"],
        help="write only those under this link; by default, identity",
    )
    add("--supports", nargs="*", metavar="EXTRA", help=f"what the solver honours, of {extras}")
    add("--seed", type=int, default=0, help="another seed gives other data")
    add("--size", type=int, default=1, help="multiplies both sides of each matrix")


def _reproduce(parser: ArgumentParser) -> None:
    add = parser.add_argument
    names = "images, intensity, measurements, lam, runtime, completion, bikes, bounds, isometry"
    add("names", nargs="*", metavar="NAME", help=f"any of {names} (default all)")
    add("--out", required=True, metavar="DIR", help="the folder to write to")
    add("--quick", action="store_true", help="one seed and fewer settings")
    add("--jobs", type=int, default=1, help="worker processes; -1 for one on each core")
    add("--bike-csv", metavar="FILE", help="the bike data's hour.csv, instead of downloading it")
