from functools import partial

import pandas as pd
import pytest

from pmc_cvx.cli import main, reproduce
from pmc_cvx.experiments import trials
from pmc_cvx.experiments.catalogue import Experiment, catalogue

pytest.importorskip("matplotlib")


def test_each_experiment_writes_a_table_and_a_figure(tmp_path):
    names = ["completion", "bounds", "isometry", "lam"]
    assert main(["reproduce", *names, "--quick", "--jobs", "2", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        f"{name}.{end}" for name in names for end in ("csv", "png")
    }
    objectives = pd.read_csv(tmp_path / "completion.csv").pivot(index="observed", columns="method")
    assert (objectives.objective.exact < objectives.objective["pmlsvt, listing"]).all()
    accelerated = objectives.objective["pmlsvt, accelerated"]
    assert accelerated.to_numpy() == pytest.approx(objectives.objective.exact.to_numpy(), rel=2e-6)
    ratios = pd.read_csv(tmp_path / "isometry.csv").query("m == 1000").set_index("method").ratio
    assert ratios["searched, least"] < ratios["random, least"] < 1 < ratios["random, most"]


def test_the_run_times_come_with_true_gaps():
    rows = pd.DataFrame(trials.run_times(m=30)).set_index("method")
    true = rows.objective / rows.objective.min() - 1
    assert rows.gap.to_numpy() == pytest.approx(true.to_numpy(), abs=2e-6)
    assert rows["seconds_to_1e-4"]["admm"] <= rows.seconds["admm"]


def test_the_bikes(shared, tmp_path):
    source = str(shared / "data" / "bike_sharing_hour.csv")
    assert main(["reproduce", "bikes", "--out", str(tmp_path), "--bike-csv", source]) == 0
    totals = pd.read_csv(tmp_path / "bikes.csv").groupby("method").total.mean()
    assert totals["exact, lam=100"] / 24 == pytest.approx(34, abs=2)
    assert totals["cross-validated"] == pytest.approx(totals["all of the counts"], rel=0.03)


def test_offline_the_other_experiments_still_run(tmp_path, monkeypatch, capsys):
    both = {name: catalogue(True, None)[name] for name in ("bikes", "bounds")}
    monkeypatch.setattr(reproduce, "catalogue", lambda *_: both)
    assert main(["reproduce", "--out", str(tmp_path)]) == 0
    assert "--bike-csv" in capsys.readouterr().err
    assert (tmp_path / "bounds.png").exists()
    assert main(["reproduce", "bikes", "--out", str(tmp_path)]) == 2


def test_an_interrupted_run_keeps_what_it_finished(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    work = [partial(trials.solar_recovery, m=100, methods=("exact",)), interrupt]
    monkeypatch.setattr(reproduce, "catalogue", lambda *_: {"cut": Experiment(lambda: work, print)})
    assert main(["reproduce", "--out", str(tmp_path)]) == 130
    assert list(pd.read_csv(tmp_path / "cut.partial.csv").status) == ["optimal"]
