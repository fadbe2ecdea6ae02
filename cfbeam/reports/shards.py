"""Taking a run's shards together as the run that was not split."""

from collections import defaultdict
from dataclasses import replace

from cfbeam.errors import InputError
from cfbeam.methods.loading import named_functions
from cfbeam.records.files import PROBE
from cfbeam.records.measured import Measured
from cfbeam.records.options import fingerprint
from cfbeam.records.probes import probes_differ
from cfbeam.reports.run import Findings, Run, channels_of
from cfbeam.settings import nest

UNSPLIT = {"shard": 0, "shards": 1}


def merge_shards(runs: list[Run]) -> Findings:
    """Replace each set of shards by the whole run, unless one is missing, doubled or unlike the others."""
    sets = defaultdict(list)
    for run in filter(is_shard, runs):
        sets[whole_run(run), run.settings["shards"]].append(run)
    # What an earlier report merged is merged afresh, not counted twice.
    split = {whole for whole, _ in sets}
    kept = [run for run in runs if not run.is_merged or whole_run(run) not in split]
    complete, unmerged, doubts = [], [], []
    for shards in sets.values():
        if problem := _problem(shards):
            unmerged.append(problem)
            continue
        doubts += _unchecked(shards)
        complete.append(sorted(shards, key=lambda run: run.settings["shard"]))
        kept[kept.index(shards[0])] = _joined(complete[-1])
        kept = [run for run in kept if run not in shards]
    return Findings(kept, shards=complete, unmerged=unmerged, doubts=doubts)


def is_shard(run: Run) -> bool:
    """Whether it is one of several."""
    return run.settings.get("shards", 1) > 1


def whole_run(run: Run) -> str:
    """What is the same for a run and all its shards."""
    return fingerprint(nest({**run.settings, **UNSPLIT}))


def _joined(shards: list[Run]) -> Run:
    settings = {**shards[0].settings, **UNSPLIT}
    return replace(
        shards[0],
        name=f"{len(shards)} shards from {shards[0].name}",
        settings=settings,
        channels=channels_of(settings),
        measured=Measured.joined(run.measured for run in shards),
        search_seconds=sum(run.search_seconds for run in shards),
        is_merged=True,
    )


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
    return []


def _unchecked(shards: list[Run]) -> list[str]:
    if all((run.folder / PROBE).exists() for run in shards) or not named_functions(shards[0].settings):
        return []
    return [
        f"some shards beside {shards[0].name} have no {PROBE}, so they are merged unchecked; make sure that your "
        "function loaded the same files in all of them"
    ]
