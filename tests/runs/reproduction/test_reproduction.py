import json
from dataclasses import replace

import pytest
from helpers import rows_of

from cfbeam.records.presets import preset
from cfbeam.runs.reproduction import reproduce
from cfbeam.runs.reproduction.page import write_page
from cfbeam.runs.reproduction.recipes import QUANTITIES, Point, Recipe
from cfbeam.runs.reproduction.verdict import MATCHED, OTHERWISE, UNEXPLAINED, compared, count, verdict
from cfbeam.runs.settings.schema import GROUPS, defaults, options
from cfbeam.settings import flatten


def test_verdicts():
    def point(value, other=None, untried="", channel="published"):
        return Point(0, channel, "a", "x", 10.0, value, 0.1, other, 0.1, untried=untried)

    points = [point(10.24), point(10.25, 9.9), point(10.25, 9.7), point(5, untried="why"), point(10, channel="paper")]
    assert list(map(verdict, compared(points))) == [MATCHED, OTHERWISE, UNEXPLAINED, UNEXPLAINED]
    assert count(compared(points)) == [1, 1, 2, 1]


def test_a_figure_stored_without_other_settings_still_opens(tmp_path):
    cell = {"panel": 0, "series": "smart", "x": "nothing", "published": 28.5, "value": 14.4, "ci95": 0.1}
    points = [cell | {"channel": channel} for channel in ("published", "paper")]
    (tmp_path / "figure_7.json").write_text(json.dumps({"format": 1, "points": points}))
    (tmp_path / "figure_7.png").write_bytes(b"")
    assert write_page([7], tmp_path, 1)[-1] == ["all", "1", "0", "0", "1", "0"]
    assert "overwrite=true" in (tmp_path / "reproduction.html").read_text()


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


@pytest.mark.slow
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

    (row,) = [row for row in rows_of(folder / "figure_7.csv") if row["other"] and row["published"] == "23.09"]
    muting = "+network=L4K4M4 channel=published channel.exponent=[2,4] rf=smart rf.rule=published realizations=100"
    run = command(f"{muting} algo.inits=1 algo.iters=1")
    assert float(row["other_value"]) == run.summary["sum_rate"]["mean"] and row["verdict"] == UNEXPLAINED
    assert "saves no hardware" in run.err and run.summary["rf_chains_on"] == 1

    # A figure's number is that of the same run on its own.
    cell = {"channel": "published", "series": "linear_ii_rate", "x": "(5,3)", "published": "24.33"}
    (row,) = [row for row in rows_of(folder / "figure_5.csv") if cell.items() <= row.items()]
    alone = command("+network=L3K2M16 channel=published realizations=100 algo.inits=5 algo.iters=3").summary["sum_rate"]
    assert (float(row["value"]), float(row["ci95"])) == (alone["mean"], alone["ci95"])


@pytest.mark.slow
@pytest.mark.parametrize("number", [4, 6, 8, 9, 10])
def test_the_other_recipes_run(command, monkeypatch, last_column_only, number):
    monkeypatch.setattr(reproduce, "QUICK_DIVISOR", 500)
    folder = command(f"task=reproduce quick=true figures={number}").folder
    points = json.loads((folder / f"figure_{number}.json").read_text())["points"]
    assert len(points) == len(list(Recipe.load(number).cells())) and all(point["value"] > 0 for point in points)


@pytest.mark.slow
def test_a_figure_of_learned_models(command, last_column_only):
    folder = command("task=reproduce quick=true figures=11").folder
    points = [Point(**point) for point in json.loads((folder / "figure_11.json").read_text())["points"]]
    forest, teacher, retention = (
        next(point.value for point in points if (point.channel, point.panel, point.series) == ("multipath", *where))
        for where in [(0, "forest"), (0, "linear_ii_rate"), (1, "forest")]
    )
    assert retention == pytest.approx(100 * forest / teacher)


@pytest.mark.parametrize("number", range(4, 12))
def test_every_setting_of_a_recipe_exists(number):
    recipe = Recipe.load(number)
    assert all(panel.metric in QUANTITIES and set(panel.published) <= set(panel.series) for panel in recipe.panels)
    keys = dict(flatten(defaults() | {"channel": preset("channel", "paper"), "model": preset("model", "forest")}))
    words = {word for cell, overrides in recipe.cells() for word in [*overrides, *cell.other.split()]}
    for panel in recipe.panels:
        assert all(set(cause.series or ()) <= set(panel.series) for cause in panel.causes)
    assert len(words) > 3
    for key, _, value in (word.partition("=") for word in words):
        assert value in options(key) if key in GROUPS else key in keys
