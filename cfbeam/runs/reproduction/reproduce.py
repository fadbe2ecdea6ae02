"""`task=reproduce`: the paper's figures, each from ordinary runs, with a page of verdicts."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from cfbeam.compute.files import atomic
from cfbeam.errors import InputError
from cfbeam.records.files import FORMAT, SETTINGS, read_json, write_json, write_text
from cfbeam.records.options import Settings, identity
from cfbeam.records.summary import Summary
from cfbeam.reports.page import as_csv
from cfbeam.reports.style import rendered, styled
from cfbeam.runs.reproduction.figures import draw_figure
from cfbeam.runs.reproduction.page import PAGE, write_page
from cfbeam.runs.reproduction.recipes import QUANTITIES, Point, Recipe, latest
from cfbeam.runs.reproduction.verdict import compared, in_words, verdict
from cfbeam.runs.settings.plan import make_plan
from cfbeam.runs.settings.presets import recipe_settings
from cfbeam.runs.settings.schema import options
from cfbeam.runs.settings.training_plan import plan_training
from cfbeam.runs.store.folder import claimed
from cfbeam.runs.store.summary import shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.checks import note_unused
from cfbeam.runs.tasks.simulate import plan_simulation, simulate
from cfbeam.runs.tasks.train import train
from cfbeam.runs.terminal import print_table, progress_bar, tell

RUNS = "runs"
PASSED_ON = ("seed", "engine", "device", "batch_size")
QUICK_DIVISOR, QUICK_MINIMUM = 50, 4


def run(job: Job) -> None:
    """Make the figures that are wanted. A figure is finished when its JSON file, which is written last, exists."""
    config, folder = job.config, job.folder
    known = sorted(map(int, options("figure")))
    wanted = config["figures"] if isinstance(config["figures"], list) else [config["figures"]]
    if not wanted or any(number not in known for number in wanted):
        raise InputError(f"figures={config['figures']} is not valid; give some of {known}, as in figures=[4,5]")
    make_plan(_compose([], config), {})
    settings = {key: config[key] for key in ("task", "quick", *PASSED_ON)}
    note_unused(settings | {key: config[key] for key in ("figures", "threads", "overwrite")}, job)

    with job.holding(settings) as overwrite, claimed(folder, settings, overwrite, also=(RUNS, "figure_*", PAGE)):
        for number in dict.fromkeys(map(int, wanted)):
            if (folder / f"figure_{number}.json").exists():
                tell("note", f"figure {number} is already finished; overwrite=true starts this folder anew")
            else:
                _make_figure(Recipe.load(number), config, folder)
            rows = write_page(known, folder, QUICK_DIVISOR if config["quick"] else 1)
    print_table(rows)
    print(f"report: {shown(folder / PAGE)}")


def _compose(overrides: list[str], outer: Settings) -> Settings:
    """The settings of one of a figure's runs."""
    config = recipe_settings(overrides)
    if outer["quick"]:
        config["realizations"] = config["realizations"] or config["network"]["realizations"]
        for section, key in ((config, "realizations"), (config["train"], "size"), (config["test"], "size")):
            if section[key] is not None:
                section[key] = max(QUICK_MINIMUM, section[key] // QUICK_DIVISOR)
    return config | {key: outer[key] for key in PASSED_ON}


def _summary(config: Settings, runs: Path) -> Summary:
    """Do a run, unless this or another figure already has."""

    def place(settings: Settings) -> Path:
        stem, wanted = "_".join(settings[group]["name"] for group in ("network", "channel", "algo")), identity(settings)
        # An earlier release named the same run by another key.
        found = (
            path.parent for path in runs.glob(f"{stem}_*/{SETTINGS}") if identity(read_json(path)["settings"]) == wanted
        )
        return next(
            found, runs / f"{stem}_{hashlib.sha256(json.dumps(wanted, sort_keys=True).encode()).hexdigest()[:10]}"
        )

    if config["task"] == "train":
        training = plan_training(config, {})
        return train(training, place(training.test.settings), overwrite=False, keep_model=False)
    plan, first, end = plan_simulation(config, {})
    return simulate(plan, first, end, place(plan.settings), overwrite=False)


def _make_figure(recipe: Recipe, config: Settings, folder: Path) -> None:
    cells, points, summaries = list(recipe.cells()), [], {}

    def measure(metric: str, overrides: list[str]) -> tuple[float, float | None]:
        key = frozenset(overrides)
        if key not in summaries:
            summaries[key] = _summary(_compose(overrides, config), folder / RUNS)
        return QUANTITIES[metric].read(summaries[key])

    with progress_bar(f"figure {recipe.number}", len(cells), "points") as bar:
        for cell, overrides in cells:
            metric = recipe.panels[cell.panel].metric
            value, ci95 = measure(metric, overrides)
            point = Point(**asdict(cell), value=value, ci95=ci95)
            if cell.other:
                value, ci95 = measure(metric, latest(" ".join([*overrides, cell.other])))
                point = replace(point, other_value=value, other_ci95=ci95)
            points.append(point)
            bar.update()

    stem = folder / f"figure_{recipe.number}"
    with styled():
        figure = draw_figure(recipe, points, config["quick"])
        for kind in ("png", "pdf"):
            with atomic(stem.with_suffix(f".{kind}")) as file:
                file.write(rendered(figure, kind))
    columns = (
        ["channel", "series", "x", "value", "ci95", "published"],
        ["other", "other_value", "other_ci95", "untried"],
    )
    rows: list[list[object]] = [["panel", "metric", *columns[0], "verdict", *columns[1]]]
    for point in points:
        panel, judged = recipe.panels[point.panel], verdict(point) if point in compared(points) else None
        first, last = ([getattr(point, name) for name in names] for names in columns)
        rows.append([panel.title, QUANTITIES[panel.metric].label, *first, judged, *last])
    write_text(stem.with_suffix(".csv"), as_csv(rows))
    write_json(stem.with_suffix(".json"), {"format": FORMAT, "points": list(map(asdict, points))})
    tell(f"figure {recipe.number}", in_words(compared(points)))
