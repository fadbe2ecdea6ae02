"""Where runs side by side may not show what they seem to."""

from collections import defaultdict

from pandas import Series

from cfbeam.errors import first_few
from cfbeam.reports.cells import in_figures
from cfbeam.reports.tidy import Table


def doubts(table: Table) -> list[str]:
    """Each doubt, with its remedy."""
    found = [
        f"the file of {name} was changed between these runs; compute the older ones again to compare them"
        for name in _edited(table)
    ]
    names = Series([row.run.name for row in table.rows], [row.run.corrections for row in table.rows])
    for words, corrected in names.groupby(level=0, sort=False):
        if words:
            listed = first_few(corrected.tolist(), 8)
            found.append(
                f"cfbeam has since corrected the results of some runs ({listed}): {words!s}; compute them again with "
                "overwrite=true, and do not compare them with newer ones"
            )
    for key in table.unequal:
        values = (
            " with ".join([f"{in_figures(value)} for {first.label}", *first.typed(table.variants(first))])
            for value, (first, *_) in table.by(key).items()
        )
        found.append(
            f"the methods do not run under the same conditions: {key} is {', and '.join(values)}; "
            "to make it the same for all, give it on the command line or as a keyword of compare"
        )
    sweeps_power = len(table.by("radio.tx_power_dbm")) > 1 and "radio.tx_power_dbm" not in table.unequal
    if sweeps_power and "uplink" in table.by("direction") and "csi.power_dbm" not in table.varied:
        found.append(
            "radio.tx_power_dbm is the APs' power, and in the uplink the users send; to vary their power, sweep "
            "csi.power_dbm"
        )
    on_grids = [row for row in table.rows if row.get("channel.cell_m") and not row.run.settings["channel.ap_positions"]]
    if len({row.get("network.aps") for row in on_grids}) > 1:
        found.append(
            "the area of umi grows with the number of APs, so these runs show a larger network and not a denser "
            "one; to keep the area, give its side, as in channel.area_m=200"
        )
    return found


def _edited(table: Table) -> list[str]:
    """The files and functions that the runs know under one name, but with different checksums."""
    found = defaultdict(set)
    for values in (row.settings for row in table.rows):
        for key in (key for key in values if key.endswith("sha256")):
            part = key[: -len(".sha256")]
            named = (values[name] for name in (f"{part}.path", f"{part}.model", part) if name in values)
            found[str(next(named))].add(values[key])
    return [name for name, checksums in found.items() if len(checksums) > 1]
