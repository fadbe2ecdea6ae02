"""Finding the runs in a folder, whatever state they are in."""

from dataclasses import replace
from pathlib import Path

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.opening import natural_order
from cfbeam.errors import InputError
from cfbeam.records.files import EARLIER, FAILED, RESULTS, SETTINGS, SUMMARY, read_json
from cfbeam.records.measured import measure, pieces_in
from cfbeam.records.revisions import corrections_since
from cfbeam.records.summary import headline, seconds_each, share_of_bound
from cfbeam.reports.run import Findings, Run, Unfinished, channels_of, first_drop_of
from cfbeam.reports.shards import merge_shards
from cfbeam.settings import flatten


def findings_in(root: Path) -> Findings:
    """What there is to report of the runs in and below `root`."""
    runs, unfinished = collect(root)
    if not runs and not unfinished:
        raise InputError(f"{root} holds no runs; give the folder that a run or a sweep wrote")
    return replace(merge_shards(runs), unfinished=unfinished)


def collect(root: Path) -> tuple[list[Run], list[Unfinished]]:
    """The runs in and below `root`."""
    from cfbeam.records.sweeps import planned_jobs  # It imports Hydra, which `compare` does without.

    folders = {path.parent for name in (SUMMARY, SETTINGS, FAILED) for path in root.rglob(name)}
    for sweep in root.rglob("multirun.yaml"):
        folders = {folder for folder in folders if not folder.is_relative_to(sweep.parent / EARLIER)}
        folders |= {sweep.parent / str(job) for job in range(planned_jobs(sweep))}
    runs, unfinished = [], []
    for folder in sorted(folders, key=lambda folder: natural_order(str(folder))):
        name = folder.relative_to(root).as_posix() if folder != root else root.resolve().name
        try:
            if (folder / FAILED).exists():
                failure = read_json(folder / FAILED)
                unfinished.append(Unfinished(name, "failed", f"{' '.join(failure['overrides'])}: {failure['error']}"))
            elif (folder / SUMMARY).exists():
                runs.append(_finished(name, folder))
            else:
                unfinished += _unfinished(name, folder)
        except (InputError, OSError) as error:
            unfinished.append(Unfinished(name, "damaged", str(error)))
        except (KeyError, TypeError, ZeroDivisionError) as error:
            unfinished.append(Unfinished(name, "damaged", f"its JSON files lack a valid {error}"))
    return runs, unfinished


def _finished(name: str, folder: Path) -> Run:
    """All is read now, so that a damaged run cannot stop the report later."""
    summary = read_json(folder / SUMMARY)
    _ = headline(summary), share_of_bound(summary), seconds_each(summary)
    settings = dict(flatten(summary["settings"]))
    with reading(folder / RESULTS):
        measured = measure(folder, settings["radio.bandwidth_hz"])
        if len(measured) != summary["realizations"]:
            raise ValueError(f"it does not match {SUMMARY}")
        _ = measured.figures
        first_drop = first_drop_of(next(pieces_in(folder, settings["radio.bandwidth_hz"], size=1)))
    return Run(
        name=name,
        settings=settings,
        channels=channels_of(settings),
        measured=measured,
        first_drop=first_drop,
        search_seconds=summary["seconds"]["search"],
        corrections=corrections_since(folder),
        folder=folder,
        is_merged="merged_from" in summary,
    )


def _unfinished(name: str, folder: Path) -> list[Unfinished]:
    if not (folder / SETTINGS).exists():
        return [] if (folder / "report.html").exists() else [Unfinished(name, "unfinished", "it has not started")]
    settings = read_json(folder / SETTINGS)["settings"]
    if settings["task"] == "reproduce":  # Its runs are in folders of their own.
        return []
    what = f"{settings['network']['name']} {settings.get('algo', settings['rf'])['name']} {settings['precoder']}"
    return [Unfinished(name, "unfinished", f"{what} was stopped or is still running; the same command resumes it")]
