"""``pmc-cvx reproduce``."""

import warnings
from argparse import Namespace
from pathlib import Path

from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.experiments import runner
from pmc_cvx.experiments.catalogue import catalogue
from pmc_cvx.files.disk import claiming, made_folder
from pmc_cvx.inputs.checks import choice
from pmc_cvx.plots.canvas import load


def run(args: Namespace) -> Outcome:
    """Run each experiment. One that lacks its data does not stop the others."""
    experiments = catalogue(args.quick, args.bike_csv)
    out = Path(args.out)
    names = [choice(name, "NAME", experiments) for name in args.names] or list(experiments)
    load("figure")
    made_folder(out)
    written: list[str] = []
    skipped = {}
    with claiming([file for name in names for file in runner.files_of(name, out)]):
        for name in names:
            try:
                files = runner.run(name, experiments[name], out, args.jobs, args.progress)
            except InputError as error:
                if name != "bikes":
                    raise
                skipped[name] = str(error)
                warnings.warn(f"Skipped bikes. {error}", stacklevel=1)
            else:
                written += map(str, files)
    asked_for = skipped and (args.names or args.bike_csv)
    text = "\n".join(f"Wrote {name}" for name in written)
    return Outcome(text, {"written": written, "skipped": skipped}, 2 if asked_for else 0)
