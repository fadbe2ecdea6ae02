"""`summary.json`: what a run achieved, worked out from its `results.npz`."""

import math
import platform
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import stdtrit

from cfbeam import __version__
from cfbeam.channels import deployments
from cfbeam.channels.files.opening import open_arrays
from cfbeam.runs.settings.schema import Settings
from cfbeam.runs.store.folder import ADDED, FORMAT, RESULTS, identity
from cfbeam.runs.terminal import duration, print_table, with_interval

Summary = dict[str, Any]
ROWS_AT_ONCE = 4096


def estimate(values: NDArray[Any]) -> dict[str, Any]:
    """The `mean` of values [N], and `ci95`, the half-width of its Student's t interval (`None` for N = 1).

    >>> round(estimate(np.array([1.0, 2.0, 3.0]))["ci95"], 3)
    2.484
    """
    count = len(values)
    half_width = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    return {"mean": float(values.mean()), "ci95": half_width}


def summarize(folder: Path, settings: Settings, search_seconds: float, total_seconds: float) -> Summary:
    """The summary of the results in `folder`."""
    with np.load(folder / RESULTS) as results:
        rates, bound, conflict = results["rates"], results["upper_bound"], results["conflict"]
        muted = {"streams_muted": estimate(results["muted"].mean((1, 2)))} if "muted" in results else {}
    beams = open_arrays(folder / RESULTS)["beams"]
    pieces = ((slice(at, at + ROWS_AT_ONCE), slice(None), slice(None)) for at in range(0, len(rates), ROWS_AT_ONCE))
    chains_on = estimate(np.concatenate([(beams.read(piece) >= 0).mean((1, 2)) for piece in pieces]))
    libraries = _versions(with_sionna=settings["channel"]["name"] in deployments.PRESETS)
    return {
        "format": FORMAT,
        "realizations": len(rates),
        "sum_rate": estimate(rates.sum(-1)),
        "upper_bound": estimate(bound),
        "user_rate_5th_percentile": float(np.percentile(rates, 5)),
        "worst_user_rate": estimate(rates.min(-1)),
        **muted,
        "bcc_violations": float(conflict.mean()),
        "rf_chains_on": chains_on["mean"],
        "rf_chains_on_ci95": chains_on["ci95"],
        "seconds": {"search": search_seconds, "total": total_seconds},
        "device": settings["device"],
        "threads": torch.get_num_threads(),
        "versions": {"cfbeam": __version__, "python": platform.python_version(), **libraries},
        "settings": settings,
    }


@cache
def _versions(with_sionna: bool) -> dict[str, str]:
    versions = {name: version(name) for name in ("torch", "numpy", "numba", "hydra-core", "scikit-learn")}
    return versions | ({"sionna": import_module("sionna").__version__} if with_sionna and find_spec("sionna") else {})


def share_of_bound(summary: Summary) -> float:
    """The mean sum-rate over the mean upper bound; 0 where every link is blocked."""
    return summary["sum_rate"]["mean"] / (summary["upper_bound"]["mean"] or 1)


def seconds_each(summary: Summary) -> float:
    """The search time of one realization."""
    return summary["seconds"]["search"] / summary["realizations"]


def headline(summary: Summary) -> str:
    """What was run, in one line."""
    settings = summary["settings"]
    algo = settings["algo"]
    details = ", ".join(f"{key} {algo[key]}" for key in ("function", "inits", "iters", "bcc") if key in algo)
    given = ADDED | identity(settings)
    radio = f", {given['subcarriers']} subcarriers" * (given["subcarriers"] > 1)
    radio += ", pilots" * (given["csi.name"] == "pilots")
    radio += f", {given['phase_error_deg']:g}° of drift" * bool(given["phase_error_deg"])
    shard = f" (shard {settings['shard']} of {settings['shards']})" if settings.get("shards", 1) > 1 else ""
    return (
        f"{settings['network']['name']}, {settings['channel']['name']} channel, {algo['name']}"
        f"{f' ({details})' if details else ''}, {settings['precoder']}{radio}, "
        f"{summary['realizations']:,} realizations{shard}"
    )


def print_summary(summary: Summary, folder: Path) -> None:
    """The table with which a run ends."""
    seconds = summary["seconds"]
    rows = [
        ("sum-rate", f"{with_interval(**summary['sum_rate'])} bit/s/Hz (95% interval)"),
        (
            "share of the upper bound",
            f"{share_of_bound(summary):.1%} of {summary['upper_bound']['mean']:.2f} bit/s/Hz",
        ),
        ("5th-percentile user rate", f"{summary['user_rate_5th_percentile']:.3f} bit/s/Hz"),
    ]
    if "worst_user_rate" in summary:
        rows.append(("worst user's rate", f"{with_interval(**summary['worst_user_rate'])} bit/s/Hz"))
    if "streams_muted" in summary:
        rows.append(("streams muted", f"{summary['streams_muted']['mean']:.1%}, with every RF chain on"))
    if summary["bcc_violations"]:
        rows.append(("beam conflicts", f"in {summary['bcc_violations']:.1%} of the realizations"))
    if summary["rf_chains_on"] < 1:
        rows.append(("RF chains on", f"{summary['rf_chains_on']:.1%}"))
    each = duration(seconds_each(summary))
    rows.append(("time", f"{duration(seconds['total'])}; search {each} a realization on {summary['device']}"))
    print(headline(summary))
    print_table([(f"  {name}", value) for name, value in [*rows, ("files", shown(folder))]])


def shown(path: Path) -> str:
    """A path, relative to the working folder if it is inside."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
