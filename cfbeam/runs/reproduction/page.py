"""The page of the finished figures, which accounts for every published value."""

from pathlib import Path

from cfbeam.records.files import read_json
from cfbeam.reports.numbers import with_interval
from cfbeam.reports.page import Page
from cfbeam.runs.reproduction.recipes import QUANTITIES, Point, Recipe
from cfbeam.runs.reproduction.verdict import MATCHED, RULE, UNEXPLAINED, VERDICTS, compared, count, in_words, verdict

PAGE = "reproduction.html"


def write_page(numbers: list[int], folder: Path, divisor: int) -> list[list[str]]:
    """Write the page, and return its table of counts. The runs had the paper's realizations over `divisor`."""
    stored = {
        number: read_json(path)["points"] for number in numbers if (path := folder / f"figure_{number}.json").exists()
    }
    finished = [(Recipe.load(number), [Point(**point) for point in points]) for number, points in stored.items()]
    named = {f"{recipe.number}: {recipe.title}": compared(points) for recipe, points in finished}
    named["all"] = [point for points in named.values() for point in points]
    rows = [["figure", "values", *VERDICTS, "of those, a cause not run"]]
    rows += [[name, *map(str, [len(points), *count(points)])] for name, points in named.items()]

    page = Page("cfbeam: the paper's figures")
    page.text(
        "Each figure is computed on two channels. On the left is the one that the authors' program drew, which their "
        "figures show and the verdicts refer to. On the right is the one that their equations describe. Stars are the "
        "paper's values, which enter no computation. Error bars are 95% intervals."
    )
    if divisor > 1:
        page.text(
            f"Counts are a {divisor}th of the paper's, so intervals are wide and the verdicts weak.", "Quick run."
        )
    page.table(rows)
    page.text(RULE)
    for recipe, points in finished:
        page.heading(f"Figure {recipe.number}: {recipe.title}")
        remark = recipe.remark
        if "other" not in stored[recipe.number][0]:
            remark = "This figure was made without the other settings. overwrite=true makes it with them."
        page.text(remark, f"Verdict: {in_words(compared(points))}.")
        page.picture((folder / f"figure_{recipe.number}.png").read_bytes(), recipe.title)
        page.table(_against_the_paper(recipe, points), folded_under="The paper's values and ours")
    page.write(folder / PAGE)
    return rows


def _against_the_paper(recipe: Recipe, points: list[Point]) -> list[list[str]]:
    channels = dict.fromkeys(point.channel for point in points)
    rows = [["", "series", "at", "the paper's", *(f"ours, channel={name}" for name in channels), "verdict", "why"]]
    for point in compared(points):
        panel, place = recipe.panels[point.panel], (point.panel, point.series, point.x)
        ours = [with_interval(one.value, one.ci95) for one in points if (one.panel, one.series, one.x) == place]
        why = []
        if point.other_value is not None and verdict(point) != MATCHED:
            why.append(f"{point.other} gives {with_interval(point.other_value, point.other_ci95)}.")
        if point.untried and verdict(point) == UNEXPLAINED:
            why.append(f"Not run: {point.untried}")
        what = f"{panel.title} {QUANTITIES[panel.metric].label}"
        rows.append([what, point.series, point.x, f"{point.published:g}", *ours, verdict(point), " ".join(why)])
    return rows
