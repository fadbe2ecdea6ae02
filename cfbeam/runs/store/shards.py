"""Joining a run's shards into exactly the run that was not split."""

from collections import defaultdict
from pathlib import Path

from cfbeam.errors import InputError
from cfbeam.methods.loading import named_functions
from cfbeam.records.files import PROBE, RESULTS, REVISION, SUMMARY, read_json, write_json
from cfbeam.records.options import fingerprint
from cfbeam.records.probes import probes_differ
from cfbeam.records.revisions import revision_of, set_revision
from cfbeam.reports.collect import Run, collect
from cfbeam.runs.store.folder import claimed
from cfbeam.runs.store.results import join_results
from cfbeam.runs.store.summary import summarize
from cfbeam.runs.terminal import tell
from cfbeam.settings import flatten

MERGED = "merged"


def merge_shards(runs: list[Run], out: Path, into_out: bool) -> tuple[list[Run], list[str]]:
    """Replace each complete set of shards by the whole run.

    It is written to `out/merged/NUMBER`, or with `into_out` and a single set, to `out` itself.

    Returns:
        The runs, and a line for each set with a shard missing, doubled or unlike the others. Such sets stay apart.
    """
    sets = defaultdict(list)
    for run in runs:
        if run.settings.get("shards", 1) > 1:
            sets[_whole_run(run), run.settings["shards"]].append(run)
    # What an earlier report merged is merged afresh, not counted twice.
    split = {whole for whole, _ in sets}
    kept = [run for run in runs if "merged_from" not in run.summary or _whole_run(run) not in split]
    problems = []
    for number, shards in enumerate(sets.values()):
        if problem := _problem(shards):
            problems.append(problem)
            continue
        whole = _merge(shards, out if into_out and len(sets) == 1 else out / MERGED / str(number))
        kept = [whole if run is shards[0] else run for run in kept if run is shards[0] or run not in shards]
    return kept, problems


def orphans(folder: Path) -> list[Path]:
    """The runs that an earlier sweep merged in its `folder`, and whose shards are no longer among the jobs."""
    runs = collect(folder)[0] if (folder / MERGED).is_dir() else []
    split = {_whole_run(run) for run in runs if run.settings.get("shards", 1) > 1}
    return [run.folder for run in runs if run.folder.parent == folder / MERGED and _whole_run(run) not in split]


def _whole_run(run: Run) -> str:
    return fingerprint(run.settings | {"shard": 0, "shards": 1})


def _problem(shards: list[Run]) -> str | None:
    total = shards[0].settings["shards"]
    names = {index: [run.name for run in shards if run.settings["shard"] == index] for index in range(total)}
    missing = [str(index) for index, found in names.items() if not found]
    faults = [f"shard {', '.join(missing)} of {total} is missing: run it"] if missing else []
    faults += [
        f"shard {i} of {total} is doubled, in {' and '.join(found)}: remove one"
        for i, found in names.items()
        if len(found) > 1
    ]
    faults = faults or _unlike(shards)
    return f"the shards beside {shards[0].name} were not merged; {'; '.join(faults)}" if faults else None


def _unlike(shards: list[Run]) -> list[str]:
    """How shards with the same settings were still not computed alike."""
    if len({run.corrections for run in shards}) > 1:
        older = [run for run in shards if run.corrections]
        names = ", ".join(run.name for run in older)
        return [f"cfbeam has corrected {names} since ({older[0].corrections}): compute that again with overwrite=true"]
    probed = [run for run in shards if (run.folder / PROBE).exists()]
    for run in probed[1:]:
        try:
            change = probes_differ(probed[0].folder, run.folder)
        except InputError as error:
            return [str(error)]
        if change:
            return [
                f"your function, or something that it loads, differs between {probed[0].name} and {run.name}, where "
                f"{change}: compute the wrong one again with overwrite=true"
            ]
    if len(probed) < len(shards) and named_functions(dict(flatten(shards[0].settings))):
        tell(
            "warning",
            f"some shards beside {shards[0].name} have no {PROBE}, so they are merged unchecked; make sure that your "
            "function loaded the same files in all of them",
        )
    return []


def _merge(shards: list[Run], folder: Path) -> Run:
    shards = sorted(shards, key=lambda run: run.settings["shard"])
    settings = shards[0].settings | {"shard": 0, "shards": 1, "save_mat": False}
    replaceable = (folder / SUMMARY).exists() and "merged_from" in read_json(folder / SUMMARY)
    with claimed(folder, settings, overwrite=replaceable):
        if not (folder / SUMMARY).exists():
            join_results([run.folder / RESULTS for run in shards], folder)
            set_revision(folder, min((revision_of(run.folder) for run in shards if run.corrections), default=REVISION))
            search, total = (sum(run.summary["seconds"][key] for run in shards) for key in ("search", "total"))
            origin = {key: shards[0].summary[key] for key in ("threads", "versions")}
            names = {"merged_from": [run.name for run in shards]}
            write_json(folder / SUMMARY, summarize(folder, settings, search, total) | origin | names)
    return Run(f"{len(shards)} shards from {shards[0].name}", folder, read_json(folder / SUMMARY))
