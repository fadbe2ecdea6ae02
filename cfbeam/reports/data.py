"""The files that programs read, `figures.py` among them."""

import json
from typing import Any

import numpy as np
from pandas import DataFrame

from cfbeam.records.metrics import METRICS, RATE
from cfbeam.records.options import POINT
from cfbeam.reports.axes import SIZES, differs
from cfbeam.reports.differences import Difference
from cfbeam.reports.drops import map_of
from cfbeam.reports.page import as_cell, as_csv
from cfbeam.reports.run import Unfinished
from cfbeam.reports.tidy import Row, Table

TABLE, DIFFERENCES, USER_RATES, MAP = "report.csv", "report_differences.csv", "report_user_rates.csv", "report_map.json"
QUANTILES = np.arange(501) / 500
ENDINGS = ("", "_ci95")
OTHER_COLUMNS = (
    *("run", "state", "label", "curve", "detail", "ci95", "bandwidth_mhz", "search_ms", "aps", "users", "antennas"),
    *("baseline", "difference", "realizations", "folder", "realization", "user", "rate"),
)
"""Those that a user's name for the x axis must not take."""


def column_of(key: str) -> str:
    """The column of `report.csv` that holds a setting."""
    name = key.removeprefix(POINT).removeprefix("network.")
    is_taken = key.removeprefix(POINT) in (*METRICS, *(OTHER_COLUMNS if key.startswith(POINT) else ()))
    return f"{name}_setting" if is_taken else name


def files(
    table: Table, unfinished: list[Unfinished], every: list[Difference], main: list[Difference], mbps: bool
) -> dict[str, str]:
    """The text of those that there is something to put in, by name."""
    frames = {TABLE: results(table, unfinished, mbps)}
    if every:
        frames[DIFFERENCES] = differences(table, every, main)
    if table.rows:
        frames[USER_RATES] = _quantiles(table)
    texts = {
        name: as_csv([frame.columns, *np.where(frame.isna(), "", frame.to_numpy())]) for name, frame in frames.items()
    }
    if drops := {as_cell(row.run.name): map_of(row.run) for row in table.rows if row.run.first_drop}:
        texts[MAP] = json.dumps(drops)
    return texts


def results(table: Table, unfinished: list[Unfinished], mbps: bool) -> DataFrame:
    """A row for each job."""
    columns, sizes = map(column_of, table.stated + (table.varied or ["algo"])), map(column_of, SIZES)
    head = ["run", "state", *columns, "sum_rate", "ci95", "share_of_upper_bound", "search_seconds", "realizations_done"]
    head += ["worst_user_rate", "detail", "label", *sizes, *(name + end for name in METRICS for end in ENDINGS)]
    head += [f"{name}_mbps{end}" for name, metric in METRICS.items() if mbps and metric.unit == RATE for end in ENDINGS]
    head += ["curve", "bandwidth_mhz", "search_ms", *([column_of(table.x)] if table.x else [])]
    lines: list[dict[str, Any]] = []
    for row in table.rows:
        run = row.run
        line = {column_of(key): value for key, value in row.settings.items()}
        line |= {"run": run.name, "state": "finished", "label": row.method}
        line |= {"curve": table.curve(row), "bandwidth_mhz": run.bandwidth_mhz, "ci95": run.figures["sum_rate"]["ci95"]}
        line |= {"share_of_upper_bound": run.share_of_bound, "realizations_done": run.realizations}
        line |= {"search_seconds": run.search_seconds, "search_ms": 1e3 * run.seconds_each}
        for name, figures in run.figures.items():
            for key, scale in {name: 1, f"{name}_mbps": run.bandwidth_mhz}.items():
                line |= {key: scale * figures["mean"], f"{key}_ci95": figures["ci95"] and scale * figures["ci95"]}
        lines.append(line)
    lines += [{"run": gap.name, "state": gap.state, "detail": gap.detail} for gap in unfinished]
    return DataFrame(lines, columns=list(dict.fromkeys(head)), dtype=object)


def differences(table: Table, every: list[Difference], main: list[Difference]) -> DataFrame:
    """A row for `every` pair. The `main` ones are those against the baseline."""

    def typed(row: Row) -> str:
        words = (
            str(row.get(key)) if key == "algo" else f"{key.removeprefix(POINT)}={row.get(key)}"
            for key in table.varied
            if key in row.settings
        )
        return " ".join(words) or str(row.get("algo"))

    others, swept = (
        [name for name in METRICS if name != "sum_rate"],
        table.stated + [key for key in table.varied if key in table.axes or differs(table.frame, key, ["label"])],
    )
    head = ["run", "baseline", "difference", "ci95", "realizations", "label", "baseline_label", "against_baseline"]
    head += [*map(column_of, swept), *(name + end for name in others for end in ENDINGS), "folder", "baseline_folder"]
    head += ["sum_rate", "sum_rate_ci95", "same_beams"]
    lines, chosen = list[list[object]](), set(main)
    for pair in every:
        rows, gap = (pair.row, pair.baseline), pair.of("sum_rate").values()
        line = [
            *map(typed, rows),
            *gap,
            pair.count,
            *(row.method for row in rows),
            pair in chosen,
        ]
        line += [*map(pair.row.get, swept), *(figure for name in others for figure in pair.of(name).values())]
        lines.append([*line, *(row.run.name for row in rows), *gap, pair.same_beams])
    frame = DataFrame(lines, columns=head, dtype=object)
    return frame.loc[:, ~frame.columns.duplicated()]


def _quantiles(table: Table) -> DataFrame:
    """For each run, the user rate in bit/s/Hz at each value of the CDF."""
    lines = []
    for row in table.rows:
        rates = np.quantile(row.run.measured.arrays["rates"], QUANTILES)
        lines.append([row.run.name, *(float(f"{rate:.6g}") for rate in rates)])
    return DataFrame(lines, columns=["run", *QUANTILES.tolist()], dtype=object)
