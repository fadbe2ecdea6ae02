"""What a run achieved, worked out from its `results.npz` and read from its `summary.json`."""

from pathlib import Path
from typing import Any

from cfbeam.methods.files import as_typed
from cfbeam.records.labels import changes_to_method
from cfbeam.records.measured import measure
from cfbeam.records.metrics import METRICS, Metric
from cfbeam.records.options import Settings, effective
from cfbeam.settings import flatten

Summary = dict[str, Any]


def figures_in(folder: Path, settings: Settings) -> Summary:
    """The part of a summary that follows from the results in `folder`."""
    measured = measure(folder, settings["radio"]["bandwidth_hz"])
    figures: Summary = {"realizations": len(measured)}
    for name, found in measured.figures.items():
        figures |= {name: found["mean"], f"{name}_ci95": found["ci95"]} if METRICS[name].flat else {name: found}
    return figures


def figure_of(summary: Summary, metric: Metric) -> tuple[float, float | None]:
    """A metric's mean and the half-width of its interval. The summary must have it."""
    found = summary[metric.name]
    return (found, summary.get(f"{metric.name}_ci95")) if metric.flat else (found["mean"], found["ci95"])


def share_of_bound(summary: Summary) -> float:
    """The mean sum-rate over the mean upper bound; 0 where every link is blocked."""
    return summary["sum_rate"]["mean"] / (summary["upper_bound"]["mean"] or 1)


def seconds_each(summary: Summary) -> float:
    """The search time of one realization."""
    return summary["seconds"]["search"] / summary["realizations"]


def headline(summary: Summary) -> str:
    """What was run, in one line."""
    given = effective(dict(flatten(summary["settings"])))
    details = ", ".join(
        f"{key} {given[f'algo.{key}']}" for key in ("function", "inits", "iters", "bcc") if f"algo.{key}" in given
    )
    words = [given["network.name"], f"{given['channel.name']} channel"]
    words += [f"uplink at {given['csi.power_dbm']:g} dBm"] if given["direction"] == "uplink" else []
    words += [given["algo.name"] + (f" ({details})" if details else "")] if "algo.name" in given else []
    words += [given["precoder"]]
    for group, usual in {"clusters": "all", "power": "equal", "rf": "all", "csi": "perfect"}.items():
        words += [f"{group}={name}"] if (name := given.get(f"{group}.name", usual)) != usual else []
    words += [f"power_control={name}"] if (name := given["power_control"]) != "none" else []
    words += [f"energy.price={given['energy.price']}"] if "energy.price" in given else []
    words += [f"{given['subcarriers']} subcarriers"] if given["subcarriers"] > 1 else []
    words += [f"{given['blocks']:,} blocks"] if given["blocks"] else []
    words += [f"{key}={given[key]}" for key in ("rate", "scaling", "lsfd") if given["blocks"] and key in given]
    words += [f"{given['phase_error_deg']:g}° of phase error"] if given["phase_error_deg"] else []
    shard = f" (shard {given['shard']} of {given['shards']})" if given.get("shards", 1) > 1 else ""
    what = "drops" if given["blocks"] else "realizations"
    changed = [f"{key}={as_typed(given)[key]}" for key in changes_to_method(given)]
    words += [change for change in changed if change not in words] if given["label"] is None else []
    changes = ", ".join(changed)
    label = "" if given["label"] is None else f"{given['label']}{changes and f' ({changes})'}: "
    return f"{label}{', '.join(words)}, {summary['realizations']:,} {what}{shard}"
