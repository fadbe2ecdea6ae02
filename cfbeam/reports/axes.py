"""Which settings tell runs apart. They come as a frame with a row for each run, and NaN where one has no effect."""

from collections.abc import Iterable, Mapping

from pandas import DataFrame, Series
from pandas.api.typing import SeriesGroupBy

from cfbeam.records.options import POINT
from cfbeam.records.presets import usual_values
from cfbeam.reports.cells import cell
from cfbeam.settings import Role

SIZES = ("network.aps", "network.users", "network.antennas")


def grouped(values: Series, settings: DataFrame, keys: Iterable[str | None]) -> SeriesGroupBy:
    """The `values` in groups of the runs that agree in these settings, in the order of their first runs."""
    columns = [settings[key] for key in keys if key in settings]
    everyone = Series(0, settings.index)
    return values.groupby(columns or [everyone], sort=False, dropna=False)


def differs(settings: DataFrame, key: str, among_equal: Iterable[str] = ()) -> bool:
    """Whether `key` differs between any runs that it has an effect on, and that agree in those other settings."""
    if key not in settings or settings[key].nunique() < 2:
        return False
    return bool(grouped(settings[key], settings, among_equal).nunique().max() > 1)


def varied_and_axes(settings: DataFrame, roles: Mapping[str, Role], wanted: list[str]) -> tuple[list[str], list[str]]:
    """The settings that differ, and the fewest of them that tell apart the runs of one label.

    The `wanted` ones are tried first. A record names a choice before what follows from it, so then their order decides.
    """
    keys = [key for key in settings.columns if key != "label" and differs(settings, key)]
    last_resorts = [key for key in keys if roles[key] in (Role.COUNT, Role.MACHINE) or key.endswith("sha256")]
    varied = [key for key in keys if key not in (*last_resorts, *SIZES) and not _is_preset(settings, key)]

    for point in (key for key in wanted if key.startswith(POINT)):  # It stands for all that changes with it.
        varied = [key for key in varied if key == point or differs(settings, key, [point])]

    # A single size that is swept takes the place of the network's name.
    sizes = [key for key in SIZES if key in keys]
    by_size = len(sizes) == 1 or any(key in SIZES for key in wanted)
    candidates = [key for whole in varied for key in (sizes if whole == "network" and by_size else [whole])]

    axes = [key for key in wanted if differs(settings, key, ["label"])]
    if "direction" in varied and "direction" not in axes:  # No curve may mix the two.
        axes.append("direction")
    for key in candidates + last_resorts:
        if differs(settings, key, ["label", *axes]):
            axes.append(key)
    return varied + [key for key in last_resorts if key in axes], axes


def _is_preset(settings: DataFrame, key: str) -> bool:
    """Whether all runs have the value that their channel or their model brings with it."""
    group = key.partition(".")[0]
    if group == key or group not in ("channel", "model"):
        return False
    pairs = settings[[group, key]].dropna().drop_duplicates().to_numpy()
    return all(value == cell(usual_values(group, choice).get(key)) for choice, value in pairs)
