"""The files that programs read, `figures.py` among them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cfbeam.channels.models.drawing import channel_model
from cfbeam.channels.models.scenario import Deployment
from cfbeam.records.files import RESULTS, write_text
from cfbeam.records.metrics import METRICS, RATE
from cfbeam.records.summary import seconds_each, share_of_bound
from cfbeam.reports.collect import Run, Unfinished
from cfbeam.reports.differences import Difference
from cfbeam.reports.page import as_cell, write_csv
from cfbeam.reports.tidy import SIZES, Row, Table
from cfbeam.serving.rf import RF_MODES

TABLE, DIFFERENCES, USER_RATES, MAP = "report.csv", "report_differences.csv", "report_user_rates.csv", "report_map.json"
QUANTILES = np.arange(501) / 500
ENDINGS = ("", "_ci95")


def column_of(key: str) -> str:
    """The column of `report.csv` that holds a setting."""
    return f"{key}_setting" if key in METRICS else key.removeprefix("network.")


def write_table(table: Table, unfinished: list[Unfinished], mbps: bool, path: Path) -> None:
    """A row for each job."""
    columns, sizes = map(column_of, table.stated + (table.varied or ["algo"])), map(column_of, SIZES)
    head = ["run", "state", *columns, "sum_rate", "ci95", "share_of_upper_bound", "search_seconds", "realizations_done"]
    head += ["worst_user_rate", "detail", "label", *sizes, *(name + end for name in METRICS for end in ENDINGS)]
    head += [f"{name}_mbps{end}" for name, metric in METRICS.items() if mbps and metric.unit == RATE for end in ENDINGS]
    head += ["curve", "bandwidth_mhz", "search_ms", *([column_of(table.x)] if table.x else [])]
    lines: list[dict[str, Any]] = []
    for row in table.rows:
        run, summary = row.run, row.run.summary
        line = {column_of(key): value for key, value in row.settings.items()}
        line |= {"run": run.name, "state": "finished", "label": row.method}
        line |= {"curve": table.curve(row), "bandwidth_mhz": run.bandwidth_mhz, "ci95": run.figures["sum_rate"]["ci95"]}
        line |= {"share_of_upper_bound": share_of_bound(summary), "realizations_done": summary["realizations"]}
        line |= {"search_seconds": summary["seconds"]["search"], "search_ms": 1e3 * seconds_each(summary)}
        for name, figures in run.figures.items():
            for key, scale in {name: 1, f"{name}_mbps": run.bandwidth_mhz}.items():
                line |= {key: scale * figures["mean"], f"{key}_ci95": figures["ci95"] and scale * figures["ci95"]}
        lines.append(line)
    lines += [{"run": gap.name, "state": gap.state, "detail": gap.detail} for gap in unfinished]
    head = list(dict.fromkeys(head))
    write_csv(path, [head, *([line.get(key) for key in head] for line in lines)])


def write_differences(table: Table, every: list[Difference], main: list[Difference], path: Path) -> None:
    """A row for `every` pair. The `main` ones are those against the baseline."""

    def typed(row: Row) -> str:
        words = (
            str(row.get(key)) if key == "algo" else f"{key}={row.get(key)}"
            for key in table.varied
            if key in row.settings
        )
        return " ".join(words) or str(row.get("algo"))

    others, swept = (
        [name for name in METRICS if name != "sum_rate"],
        table.stated + [key for key in table.varied if key in table.axes or table.differs(key, ["label"])],
    )
    head = ["run", "baseline", "difference", "ci95", "realizations", "label", "baseline_label", "against_baseline"]
    head += [*map(column_of, swept), *(name + end for name in others for end in ENDINGS), "folder", "baseline_folder"]
    lines, chosen = list[list[object]](), set(main)
    for pair in every:
        rows = pair.row, pair.baseline
        line = [
            *map(typed, rows),
            *pair.of("sum_rate").values(),
            pair.count,
            *(row.method for row in rows),
            pair in chosen,
        ]
        line += [*map(pair.row.get, swept), *(figure for name in others for figure in pair.of(name).values())]
        lines.append([*line, *(row.run.name for row in rows)])
    write_csv(path, [head, *lines])


def write_user_rates(table: Table, path: Path) -> None:
    """For each run, the user rate in bit/s/Hz at each value of the CDF."""
    lines = [["run", *QUANTILES.tolist()]]
    for row in table.rows:
        with np.load(row.run.folder / RESULTS) as results:
            lines.append([row.run.name, *(float(f"{rate:.6g}") for rate in np.quantile(results["rates"], QUANTILES))])
    write_csv(path, lines)


def write_map(table: Table, path: Path) -> None:
    """The first drop of each run that has positions."""
    if drops := {as_cell(row.run.name): drop for row in table.rows if (drop := _first_drop(row.run))}:
        write_text(path, json.dumps(drops))


def _first_drop(run: Run) -> dict[str, Any] | None:
    """Positions and the ends of links in metres, rates in bit/s/Hz, and the limits of the axes."""
    with np.load(run.folder / RESULTS) as results:
        if "ap_positions" not in results.files or "user_positions" not in results.files:
            return None
        names = ("ap_positions", "user_positions", "rates", "beams", "serves")
        first = {name: results[name][0] for name in names if name in results.files}
    aps, users = first["ap_positions"], first["user_positions"]
    # Where it was not saved, an AP serves the users whose chains are on. Pooled chains serve everyone.
    dedicated = RF_MODES[run.settings["rf"]["name"]].dedicated
    serves = first.get("serves", first["beams"] >= 0 if dedicated else np.ones((len(aps), len(users)), bool))

    places = np.concatenate([aps, users])[:, :2]
    margin = 0.08 * max(np.ptp(places, axis=0).max(), 10)
    corners, towards = np.stack([places.min(0) - margin, places.max(0) + margin]), users - aps[:, None]
    channel = dict(run.settings["channel"])
    if channel.get("wrap_around") and isinstance(model := channel_model(channel.pop("name"), **channel), Deployment):
        corners = model.layout(len(aps))[1]
        towards = model.offsets(users, aps, corners[1] - corners[0])
    ap, user = np.nonzero(serves)
    leaving, arriving = (
        np.stack([ends, ends + sign * towards[ap, user]], 1) for ends, sign in ((aps[ap], 1), (users[user], -1))
    )
    wrapped = ~np.isclose(leaving[:, 1], users[user], rtol=0, atol=1e-3).all(-1)
    links = np.concatenate([leaving[~wrapped], leaving[wrapped], arriving[wrapped]])
    metres = {"aps": aps, "users": users, "links": links}
    drop = {name: values[..., :2].round(2).tolist() for name, values in metres.items()}
    drop["wraps"] = (np.arange(len(links)) >= (~wrapped).sum()).tolist()
    return drop | {"rates": first["rates"].tolist(), "xlim": corners[:, 0].tolist(), "ylim": corners[:, 1].tolist()}
