"""`task=reproduce`: the paper's figures, each from ordinary runs, with a page of verdicts."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path

import hydra

from cfbeam.errors import InputError, check_flag
from cfbeam.runs.jobs import plain_settings
from cfbeam.runs.reports.page import Page, write_csv
from cfbeam.runs.reports.style import rendered, styled
from cfbeam.runs.reproduction.figures import draw_figure
from cfbeam.runs.reproduction.recipes import METRICS, Point, Recipe
from cfbeam.runs.reproduction.verdict import RULE, judge, matches
from cfbeam.runs.settings.arguments import prepare_override
from cfbeam.runs.settings.plan import make_plan, note_unused
from cfbeam.runs.settings.schema import Settings, options
from cfbeam.runs.settings.training_plan import plan_training
from cfbeam.runs.store.folder import FORMAT, atomic, claimed, essence, read_json, write_json
from cfbeam.runs.store.summary import Summary, shown
from cfbeam.runs.tasks.simulate import plan_simulation, simulate
from cfbeam.runs.tasks.train import train
from cfbeam.runs.terminal import print_table, progress_bar, tell, with_interval

PAGE, RUNS = "reproduction.html", "runs"
PASSED_ON = ("seed", "engine", "device", "batch_size")
QUICK_DIVISOR, QUICK_MINIMUM = 50, 4


def run(config: Settings, folder: Path, typed: Collection[str]) -> None:
    """The task. A figure is finished when its JSON file, which is written last, exists."""
    known = sorted(map(int, options("figure")))
    wanted = config["figures"] if isinstance(config["figures"], list) else [config["figures"]]
    if not wanted or any(number not in known for number in wanted):
        raise InputError(f"figures={config['figures']} is not valid; give some of {known}, as in figures=[4,5]")
    check_flag("quick", config["quick"])
    make_plan(_compose([], config), ())
    settings = {key: config[key] for key in ("task", "quick", *PASSED_ON)}
    note_unused(settings | {"figures": wanted}, typed)

    with claimed(folder, settings, config["overwrite"], also=(RUNS, "figure_*", PAGE)):
        for number in dict.fromkeys(map(int, wanted)):
            if (folder / f"figure_{number}.json").exists():
                tell("note", f"figure {number} is already finished")
            else:
                _make_figure(Recipe.load(number), config, folder)
            rows = _write_page(known, folder, config["quick"])
    print_table(rows)
    print(f"report: {shown(folder / PAGE)}")


def _compose(overrides: list[str], outer: Settings) -> Settings:
    """The settings of one of a figure's runs."""
    config = plain_settings(hydra.compose("config", [prepare_override(override) for override in overrides]))
    if outer["quick"]:
        config["realizations"] = config["realizations"] or config["network"]["realizations"]
        for section, key in ((config, "realizations"), (config["train"], "size"), (config["test"], "size")):
            if section[key] is not None:
                section[key] = max(QUICK_MINIMUM, section[key] // QUICK_DIVISOR)
    return config | {key: outer[key] for key in PASSED_ON}


def _summary(config: Settings, runs: Path) -> Summary:
    """Do a run, unless this or another figure already has."""

    def place(settings: Settings) -> Path:
        key = hashlib.sha256(json.dumps(essence(settings), sort_keys=True).encode()).hexdigest()[:10]
        return runs / "_".join([*(settings[group]["name"] for group in ("network", "channel", "algo")), key])

    if config["task"] == "train":
        training = plan_training(config, ())
        return train(training, place(training.test.settings), overwrite=False, keep_model=False)
    plan, first, end = plan_simulation(config, ())
    return simulate(plan, first, end, place(plan.settings), overwrite=False)


def _make_figure(recipe: Recipe, config: Settings, folder: Path) -> None:
    cells, points, summaries = list(recipe.cells()), [], {}
    with progress_bar(f"figure {recipe.number}", len(cells), "points") as bar:
        for cell, overrides in cells:
            key = frozenset(overrides)
            if key not in summaries:
                summaries[key] = _summary(_compose(overrides, config), folder / RUNS)
            value, ci95 = METRICS[recipe.panels[cell.panel].metric].read(summaries[key])
            points.append(Point(**asdict(cell), value=value, ci95=ci95))
            bar.update()

    stem = folder / f"figure_{recipe.number}"
    with styled():
        figure = draw_figure(recipe, points, config["quick"])
        for kind in ("png", "pdf"):
            with atomic(stem.with_suffix(f".{kind}")) as file:
                file.write(rendered(figure, kind))
    rows: list[list[object]] = [["panel", "metric", "channel", "series", "x", "value", "ci95", "published"]]
    for point in points:
        panel = recipe.panels[point.panel]
        rows.append(
            [
                panel.title,
                METRICS[panel.metric].label,
                point.channel,
                point.series,
                point.x,
                point.value,
                point.ci95,
                point.published,
            ]
        )
    write_csv(stem.with_suffix(".csv"), rows)
    write_json(stem.with_suffix(".json"), {"format": FORMAT, "points": list(map(asdict, points))})
    tell(f"figure {recipe.number}", judge(points, recipe.channels[0])[0])


def _write_page(numbers: list[int], folder: Path, quick: bool) -> list[list[str]]:
    """Write the page of all finished figures, and return its table of verdicts."""
    finished = [
        (Recipe.load(number), [Point(**point) for point in read_json(path)["points"]])
        for number in numbers
        if (path := folder / f"figure_{number}.json").exists()
    ]
    rows = [["figure", "verdict", "from"]]
    rows += [[f"{recipe.number}: {recipe.title}", *judge(points, recipe.channels[0])] for recipe, points in finished]
    page = Page("cfbeam: the paper's figures")
    page.text(
        "Each figure is computed on two channels. On the left is the one that the authors' program drew, which their "
        "figures show and the verdicts refer to. On the right is the one that their equations describe. Stars are the "
        "paper's values, which enter no computation. Error bars are 95% intervals."
    )
    if quick:
        page.text(
            f"Counts are a {QUICK_DIVISOR}th of the paper's, so intervals are wide and the verdicts weak.",
            "Quick run.",
        )
    page.table(rows)
    page.text(RULE)
    for recipe, points in finished:
        page.heading(f"Figure {recipe.number}: {recipe.title}")
        verdict, counts = judge(points, recipe.channels[0])
        page.text(f"{counts}. {recipe.remark}", f"Verdict: {verdict}.")
        page.picture((folder / f"figure_{recipe.number}.png").read_bytes(), recipe.title)
        page.table(_against_the_paper(recipe, points), folded_under="The paper's values and ours")
    page.write(folder / PAGE)
    return rows


def _against_the_paper(recipe: Recipe, points: list[Point]) -> list[list[str]]:
    rows = [["", "series", "at", "the paper's", *(f"ours, channel={name}" for name in recipe.channels), "match"]]
    for point in points:
        if point.published is not None and point.channel == recipe.channels[0]:
            panel = recipe.panels[point.panel]
            same = [
                other
                for other in points
                if (other.panel, other.series, other.x) == (point.panel, point.series, point.x)
            ]
            ours = [with_interval(other.value, other.ci95) for other in same]
            what = f"{panel.title} {METRICS[panel.metric].label}"
            rows.append(
                [
                    what,
                    point.series,
                    point.x,
                    f"{point.published:g}",
                    *ours,
                    "yes" if matches(point) else "no",
                ]
            )
    return rows
