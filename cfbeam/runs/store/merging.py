"""Writing a run's shards as exactly the run that was not split."""

from pathlib import Path

from cfbeam.records.files import RESULTS, REVISION, SUMMARY, read_json, write_json
from cfbeam.records.revisions import revision_of, set_revision
from cfbeam.reports.collect import collect
from cfbeam.reports.run import Run
from cfbeam.reports.shards import is_shard, whole_run
from cfbeam.runs.store.folder import claimed
from cfbeam.runs.store.results import join_results
from cfbeam.runs.store.summary import summarize

MERGED = "merged"


def write_merged(sets: list[list[Run]], out: Path, into_out: bool) -> list[Path]:
    """Write each complete set to `out/merged/NUMBER`, or with `into_out` and a single set, to `out`. Returns where."""
    folders = [out] if into_out and len(sets) == 1 else [out / MERGED / str(number) for number in range(len(sets))]
    for shards, folder in zip(sets, folders, strict=True):
        _write(shards, folder)
    return folders


def orphans(folder: Path) -> list[Path]:
    """The runs that an earlier sweep merged in its `folder`, and whose shards are no longer among the jobs."""
    runs = collect(folder)[0] if (folder / MERGED).is_dir() else []
    split = {whole_run(run) for run in runs if is_shard(run)}
    return [run.folder for run in runs if run.folder.parent == folder / MERGED and whole_run(run) not in split]


def _write(shards: list[Run], folder: Path) -> None:
    summaries = [read_json(run.folder / SUMMARY) for run in shards]
    settings = summaries[0]["settings"] | {"shard": 0, "shards": 1, "save_mat": False}
    replaceable = (folder / SUMMARY).exists() and "merged_from" in read_json(folder / SUMMARY)
    with claimed(folder, settings, overwrite=replaceable):
        if not (folder / SUMMARY).exists():
            join_results([run.folder / RESULTS for run in shards], folder)
            set_revision(folder, min((revision_of(run.folder) for run in shards if run.corrections), default=REVISION))
            search, total = (sum(summary["seconds"][key] for summary in summaries) for key in ("search", "total"))
            origin = {key: summaries[0][key] for key in ("threads", "versions")}
            names = {"merged_from": [run.name for run in shards]}
            write_json(folder / SUMMARY, summarize(folder, settings, search, total) | origin | names)
