"""`task=report`, with which a sweep also ends: a table, pictures and a page about a folder's runs."""

import os
from pathlib import Path

from cfbeam.errors import InputError
from cfbeam.records.options import ReportOptions
from cfbeam.reports.collect import findings_in
from cfbeam.reports.comparison import Comparison
from cfbeam.reports.run import Findings
from cfbeam.runs.store.merging import write_merged
from cfbeam.runs.store.summary import shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.checks import note_unused
from cfbeam.runs.terminal import relaying_library_notes, tell
from cfbeam.settings import build, flatten


def run(job: Job) -> None:
    """Report on the runs in `path`, into the job's folder."""
    config, folder = job.config, job.folder
    if config["path"] is None:
        raise InputError("task=report needs a run or a sweep; give path=FOLDER")
    root = Path(os.path.expanduser(str(config["path"])))
    if not root.is_dir():
        raise InputError(f"path={config['path']} is not a folder; give the folder of a run or a sweep")
    note_unused({key: config[key] for key in ("task", "path", "report")}, job)
    if write_report(root, folder, build(ReportOptions, dict(flatten(config)))).unmerged:
        raise InputError("the report is written, but some shards are not merged; mend the above and report again")


@relaying_library_notes()
def write_report(root: Path, out: Path, options: ReportOptions) -> Findings:
    """Report on the runs in and below `root`, into `out` and on the terminal."""
    findings = findings_in(root)
    merged = write_merged(findings.shards, out, into_out=out.resolve() != root.resolve())
    comparison = Comparison(findings, options, root.resolve().name)
    print(f"\n{comparison}", flush=True)
    for warning in comparison.warnings:
        tell("warning", warning)
    for note in comparison.notes:
        tell("note", note)
    page = comparison.save(out)
    for folder in merged:
        print(f"merged: {shown(folder)}")
    print(f"report: {shown(page)}", flush=True)
    return findings
