"""What a job checks and says before its work begins."""

from collections.abc import Collection

from cfbeam.channels.survey import Survey
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.settings.schema import GROUPS, Settings, flatten, preset
from cfbeam.runs.terminal import tell
from cfbeam.search.starts import check_given_starts

SURVEY_NUMBERS = 2**22


def look_at_channels(plan: Plan, first: int, count: int) -> None:
    """Check the realizations that the job will use, and say what the user should know of them."""
    source, method = plan.source, plan.method
    if method.rf.rule == "published" and "rule" in plan.settings["rf"]:
        tell("note", "rf.rule=published only mutes streams: every RF chain stays on, so it saves no hardware")
    if source.settings["name"].startswith("published"):
        tell(
            "note",
            "this channel follows the authors' program, not their equations: it weighs interference by the "
            "interfering stream's path loss, which is unphysical except under full-rank ZF",
        )
    if source.most_at_once:
        tell("note", f"the {count:,} drops come from Sionna, and drawing them takes far longer than the search")
    if source.file is None:
        return
    network, survey = source.network, Survey()
    step = max(1, SURVEY_NUMBERS // (source.subcarriers * network.aps * network.users * network.antennas))
    for start in range(first, first + count, step):
        channels = source.read(start, min(step, first + count - start))
        channels.check_values()
        if channels.initial_beams is not None and method.search.starts:
            check_given_starts(channels.initial_beams, method.beams(network), method.inits)
        survey.add(channels)
    method.check_features(channels)
    for line in [*source.file.describe(), survey.describe()]:
        tell("channels", line)
    for warning in [*source.file.doubts, *survey.doubts()]:
        tell("warning", warning)


def note_unused(settings: Settings, typed: Collection[str]) -> None:
    """Point out the keys that the user gave and that this job does not read."""
    used = {key for key, _ in flatten(settings)} | {*settings, "threads", "overwrite", "network.realizations"}
    for key in sorted(set(typed) - used):
        ours = key.partition(".")[0] in (*preset(), *GROUPS)  # Any other is a group of the user's own.
        if ours and not any(other.startswith(f"{key}.") for other in used):
            tell("note", f"{key} has no effect with these settings")
