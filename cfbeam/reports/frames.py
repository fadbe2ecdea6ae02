"""The DataFrames of a `Comparison`. They have the numbers of the report's files, as numbers."""

import numpy as np
from pandas import DataFrame, concat

from cfbeam.records.metrics import METRICS
from cfbeam.reports import data
from cfbeam.reports.differences import Difference
from cfbeam.reports.tidy import Row, Table


def results(table: Table, mbps: bool) -> DataFrame:
    """Those of `report.csv`."""
    frame = data.results(table, [], mbps)
    names = [name + unit + end for name in METRICS for unit in ("", "_mbps") for end in data.ENDINGS]
    figures = frame.filter([*names, "share_of_upper_bound", "search_ms"]).astype(float)
    counts = [row.run.realizations for row in table.rows]
    return _which(table, table.rows).join(figures).assign(realizations=counts, run=frame["run"].infer_objects())


def user_rates(table: Table) -> DataFrame:
    """Every rate of every run."""
    parts = []
    for index, row in enumerate(table.rows):
        rates = row.run.measured.arrays["rates"]
        realization, user = np.indices(rates.shape).reshape(2, -1)
        columns = {"realization": realization, "user": user, "rate": rates.ravel()}
        parts.append(DataFrame(columns, index=np.full(rates.size, index)))
    return _which(table, table.rows).join(concat(parts)).reset_index(drop=True)


def differences(table: Table, every: list[Difference], main: list[Difference]) -> DataFrame:
    """Those of `report_differences.csv`."""
    frame = data.differences(table, every, main)
    kinds = {name + end: float for name in METRICS for end in data.ENDINGS} | dict.fromkeys(
        ["difference", "ci95"], float
    )
    frame = frame.astype(kinds | {"against_baseline": bool}).infer_objects()
    which = _which(table, [pair.row for pair in every])
    first = frame[["baseline_label", "difference", "ci95"]]
    return concat([which, first, frame.drop(columns=[*which, *first], errors="ignore")], axis="columns")


def _which(table: Table, rows: list[Row]) -> DataFrame:
    """The columns that tell these runs apart."""
    columns = {"label": [row.method for row in rows]}
    if table.x is not None:
        columns["x"] = [row.get(table.x) for row in rows]
    for key in filter(None, [table.x, *table.seconds, *table.unequal]):
        columns[data.column_of(key)] = [row.get(key) for row in rows]
    return DataFrame(columns)
