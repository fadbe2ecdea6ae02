import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cfbeam.runs.reports.collect import collect
from cfbeam.runs.reports.compare import Comparison
from cfbeam.runs.reports.plots import sum_rate_plot
from cfbeam.runs.reproduction import reproduce
from cfbeam.runs.reproduction.recipes import METRICS, Point, Recipe
from cfbeam.runs.reproduction.verdict import judge
from cfbeam.runs.settings.schema import CONF, GROUPS, flatten, options, read_yaml


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_sweep_ends_with_its_report(command):
    sweep = command("-m algo=linear_ii_rate,disjoint_linear_dl radio.tx_power_dbm=30,10,20 realizations=40")
    rows = rows_of(sweep.folder / "report.csv")
    assert list(rows[0])[:6] == ["run", "state", "radio.tx_power_dbm", "algo", "sum_rate", "ci95"]
    rates = [np.load(sweep.folder / f"{job}/results.npz")["rates"].sum(1) for job in range(6)]
    assert [float(row["sum_rate"]) for row in rows] == pytest.approx([rate.mean() for rate in rates])
    assert "of bound" in sweep.out and (sweep.folder / "report.html").read_text().count("data:image/png") == 3

    pair = ("radio.tx_power_dbm=10.0 disjoint_linear_dl", "radio.tx_power_dbm=10.0 linear_ii_rate")
    (gap,) = [row for row in rows_of(sweep.folder / "report_differences.csv") if (row["run"], row["baseline"]) == pair]
    assert float(gap["difference"]) == pytest.approx((rates[4] - rates[1]).mean())
    assert float(gap["ci95"]) == pytest.approx(2.0227 * (rates[4] - rates[1]).std(ddof=1) / 40**0.5, rel=1e-4)

    axes = sum_rate_plot(Comparison(collect(sweep.folder)[0])).axes[0]
    assert axes.get_legend_handles_labels()[1] == ["linear_ii_rate", "disjoint_linear_dl"]
    assert axes.get_xlabel() == "radio.tx_power_dbm (dBm)" and list(axes.lines[0].get_xdata()) == [10, 20, 30]


def test_runs_on_other_channels_are_not_paired(command):
    sweep = command("-m seed=0,1 channel=paper,wide realizations=5")
    comparison = Comparison(collect(sweep.folder)[0])
    assert comparison.varied == ["channel", "seed"] and comparison.differences() == []


def test_jobs_without_results_are_listed_and_do_not_stop_the_report(command):
    sweep = command("-m algo.inits=1,0,2,3,4,5 realizations=5", into="sweep", code=1)
    assert "failed: 1" in sweep.out
    (sweep.folder / "2/summary.json").unlink()
    (sweep.folder / "3/results.npz").write_bytes(b"PK")
    shutil.rmtree(sweep.folder / "4")
    (sweep.folder / "5/summary.json").write_text('{"format": 1}')
    report = command("task=report path=sweep")
    states = {row["run"]: row["state"] for row in rows_of(report.folder / "report.csv")}
    assert states == {
        "0": "finished",
        "1": "failed",
        "2": "unfinished",
        "3": "damaged",
        "4": "unfinished",
        "5": "damaged",
    }


def test_names_stay_text(command, tmp_path):
    names = ["=1+1", r"<b>$\frac$"]
    for index, name in enumerate(names):
        np.save(tmp_path / f"{name}.npy", np.full((2, 1, 1, 2), 1e-5 * (index + 1)))
        command("channel=file", f"channel.path={name}.npy", into=f"<i>runs/{name}")
    report = command("task=report", "path=<i>runs")
    page = (report.folder / "report.html").read_text()
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page
    assert {row["run"] for row in rows_of(report.folder / "report.csv")} == {"'=1+1", names[1]}


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [([10.05, 19.9, 20.1], "agrees"), ([5, 9, 8], "same order only"), ([25, 20, 20], "differs")],
)
def test_verdicts(ours, verdict):
    points = [Point(0, "published", "a", str(x), x, value, 0.01) for x, value in zip([10, 20, 20.1], ours, strict=True)]
    elsewhere = Point(0, "paper", "a", "x", 1.0, 99.0, 0.01)
    assert judge([*points, elsewhere], "published")[0] == verdict


@pytest.fixture
def last_column_only(monkeypatch):
    """Cut every panel down to its last x, and every forest to two trees."""
    load, compose = Recipe.load, reproduce._compose

    def shortened(number):
        recipe = load(number)
        for index, panel in enumerate(recipe.panels):
            published = {series: values[-1:] for series, values in panel.published.items()}
            recipe.panels[index] = replace(panel, x=dict([list(panel.x.items())[-1]]), published=published)
        return recipe

    def with_few_trees(overrides, outer):
        config = compose(overrides, outer)
        config["model"]["params"]["n_estimators"] = 2
        return config

    monkeypatch.setattr(Recipe, "load", shortened)
    monkeypatch.setattr(reproduce, "_compose", with_few_trees)


def test_a_stopped_reproduction_keeps_its_figures(command, monkeypatch, last_column_only):
    line, make = "task=reproduce quick=true figures=[5,7]", reproduce._make_figure

    def stop_at_seven(recipe, *rest):
        if recipe.number == 7:
            raise KeyboardInterrupt
        make(recipe, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(reproduce, "_make_figure", stop_at_seven)
        folder = command(line, into="paper", code=130).folder
    stamp = (folder / "figure_5.png").stat().st_mtime_ns
    assert "figure 5 is already finished" in command(line, into="paper").err
    assert (folder / "figure_5.png").stat().st_mtime_ns == stamp
    assert (folder / "figure_7.pdf").read_bytes().startswith(b"%PDF")
    page = (folder / "reproduction.html").read_text()
    assert page.count("data:image/png") == page.count("Verdict: ") == 2 and "Quick run" in page
    assert "quick=True, not False" in command("task=reproduce figures=[5]", into="paper", code=2).err

    # A figure's number is that of the same run on its own.
    cell = {"channel": "published", "series": "linear_ii_rate", "x": "(5,3)", "published": "24.33"}
    (row,) = [row for row in rows_of(folder / "figure_5.csv") if cell.items() <= row.items()]
    alone = command("+network=L3K2M16 channel=published realizations=100 algo.inits=5 algo.iters=3").summary["sum_rate"]
    assert (float(row["value"]), float(row["ci95"])) == (alone["mean"], alone["ci95"])


@pytest.mark.parametrize("number", [4, 6, 8, 9, 10, 11])
def test_the_other_recipes_run(command, monkeypatch, last_column_only, number):
    monkeypatch.setattr(reproduce, "QUICK_DIVISOR", 500)
    folder = command(f"task=reproduce quick=true figures={number}").folder
    points = json.loads((folder / f"figure_{number}.json").read_text())["points"]
    assert len(points) == len(list(Recipe.load(number).cells())) and all(point["value"] > 0 for point in points)


def test_a_figure_of_learned_models(command, last_column_only):
    folder = command("task=reproduce quick=true figures=11").folder
    points = [Point(**point) for point in json.loads((folder / "figure_11.json").read_text())["points"]]
    forest, teacher, retention = (
        next(point.value for point in points if (point.channel, point.panel, point.series) == ("paper", *where))
        for where in [(0, "forest"), (0, "linear_ii_rate"), (1, "forest")]
    )
    assert retention == pytest.approx(100 * forest / teacher)


@pytest.mark.parametrize("number", range(4, 12))
def test_every_setting_of_a_recipe_exists(number):
    recipe = Recipe.load(number)
    assert all(panel.metric in METRICS and set(panel.published) <= set(panel.series) for panel in recipe.panels)
    files = [("", "config"), ("channel", "paper"), ("model", "forest")]
    keys = {
        key.lstrip(".")
        for group, name in files
        for key, _ in flatten(read_yaml(CONF / group / f"{name}.yaml"), f"{group}.")
    }
    words = {word for _, overrides in recipe.cells() for word in overrides}
    assert len(words) > 3
    for key, _, value in (word.partition("=") for word in words):
        assert value in options(key) if key in GROUPS else key in keys
