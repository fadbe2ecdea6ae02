"""What a job checks and says before its work begins."""

from cfbeam.channels.block_survey import BlockSurvey
from cfbeam.channels.survey import Survey
from cfbeam.errors import warn
from cfbeam.methods.doubts import check_fit, examine
from cfbeam.records.options import ReportOptions, Settings
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.settings.schema import GROUPS, defaults
from cfbeam.runs.settings.sources import Source
from cfbeam.runs.tasks import Job
from cfbeam.runs.terminal import tell
from cfbeam.settings import declared, flatten

SURVEY_NUMBERS = 2**22


def look_at_channels(plan: Plan, first: int, count: int) -> None:
    """Check the realizations that the job will use, and say what the user should know of them."""
    source, method, network = plan.source, plan.method, plan.source.network
    if method.rf.only_mutes:
        tell("note", "rf.rule=published only mutes streams: every RF chain stays on, so it saves no hardware")
    if plan.settings["channel"]["name"].startswith("published"):
        tell(
            "note",
            "this channel follows the authors' program, not their equations: it weighs interference by the "
            "interfering stream's path loss, which is unphysical except under full-rank ZF",
        )
    if plan.device.type == "cuda" and method.search.kernel and method.settings["engine"] == "fast":
        tell("note", "this search also has a compiled CPU engine, which may be quicker; compare with device=cpu")
    if source.most_at_once and plan.settings["channel"]["cache"] is None:
        tell(
            "note",
            f"the {count:,} drops come from Sionna, which is slow; channel.cache=FOLDER keeps them for later runs",
        )
    for line in source.layout:
        tell("positions", line)
    if source.file is None:
        return
    survey, of_blocks = Survey(), BlockSurvey()
    vectors = SURVEY_NUMBERS // (network.aps * network.users * network.antennas)
    step = max(1, vectors // (source.blocks + network.antennas if source.blocks else source.subcarriers))
    for start in range(first, first + count, step):
        channels = source.read(start, min(step, first + count - start))
        channels.check_values()
        for piece in channels.pieces(vectors):
            channels.in_blocks(piece).changed(covariance=None).check_values()
        check_fit(method, channels)
        survey.add(channels)
        of_blocks.add(channels)
        if start == first:
            sample = channels
    for line in [*source.file.describe(), survey.describe()]:
        tell("channels", line)
    for doubt in [*source.file.doubts, *survey.doubts(), *of_blocks.doubts()]:
        warn(doubt)
    examine(method, sample)


def note_unused(settings: Settings, job: Job, source: Source | None = None) -> None:
    """Point out the keys that the user gave and that are none of the `settings` which the job has used."""
    used = [key for key, _ in flatten(settings)] + ["network.realizations"] * bool(source and source.counted_by_network)
    used += declared(ReportOptions) if job.sweep else []  # A sweep ends with a report.
    where = "in some or all of the jobs" if job.sweep else "with these settings"
    for key, place in sorted(job.given.items()):
        ours = key.partition(".")[0] in (*defaults(), *GROUPS)  # Any other is a group of the user's own.
        if ours and not any(f"{other}.".startswith(f"{key}.") for other in used):
            tell("note", f"{key}{place and f' in {place}'} has no effect {where}")
