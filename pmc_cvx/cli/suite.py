"""``pmc-cvx suite``."""

from argparse import Namespace

from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.files.disk import all_or_none, claiming, made_folder
from pmc_cvx.testing import reference_problems


def run(args: Namespace) -> Outcome:
    """Write each reference problem that passes the filters as ``NAME.mat``."""
    supports = args.supports and [word for each in args.supports for word in each.split(",")]
    filters = {name: getattr(args, name) for name in ("kind", "form", "link", "seed", "size")}
    problems = reference_problems(supports=supports, **filters)
    folder = made_folder(args.out)
    files = [folder / f"{name}.mat" for name in problems]
    with claiming(files), all_or_none():
        for file, problem in zip(files, problems.values(), strict=True):
            problem.save(file)
    text = f"Wrote {len(files)} problems to {folder}."
    if others := sorted(each.name for each in set(folder.glob("*.mat")) - set(files)):
        text += f" It also holds {', '.join(others)}, which check will expect answers to."
    return Outcome(text, {"written": list(map(str, files))}, 0)
