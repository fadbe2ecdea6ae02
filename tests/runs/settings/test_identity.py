"""A run with another value of any setting is another run, or has the same results."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import assert_same_results

from cfbeam import InputError, InputWarning, draw_channels, solve
from cfbeam.records.options import identity, settings_for
from cfbeam.runs.store.results import arrays_of
from cfbeam.runs.tasks import simulate
from cfbeam.runs.tasks.batches import solve_batch
from cfbeam.settings import flatten, nest

# fmt: off
OTHER = {
    "method": "disjoint", "label": "mine", "realizations": 4, "shards": 3, "device": "cpu", "figures": [4], "path": "a",
    "codebook.path": "beams.npy", "codebook.variable": "beams", "report.baseline": "a", "algo.name": "linear_ii_dl",
    "algo.inits": 1, "algo.iters": 1, "algo.tolerance": 0.5, "algo.model": "a", "algo.function": "a.b",
    "precoder": "mrt", "phase_error_deg": 20, "rf.name": "smart", "rf.chains": 1, "clusters.aps": 1, "csi.length": 1,
    "csi.coherence": 99, "channel.distance_m": 50, "array.first": "vertical", "codebook.first": "vertical",
    "report.x": "seed", "csi.estimator": "ls", "scaling": "average", "lsfd": "partial", "algo.score": "l_mmse",
}
# fmt: on
OF_FILES = {"channel.gain_db": 3, "channel.convention": "hx", "channel.axes": "NKLM", "channel.mirror_angles": True}


def other_values(key, item):
    """The one above, or else one that is made from the setting's default, so that a new setting needs no entry."""
    if key in OTHER:
        yield OTHER[key]
    names = item.parts or getattr(item.check, "keywords", {}).get("choices", ())
    numbers = [item.default + 1, item.default / 2] if type(item.default) in (int, float) else [2]
    for value in [*names, *numbers, True, False]:
        with suppress(InputError):
            if item.check is not None and value != item.default:
                item.check(key, value)
                yield value


def changes():
    return {key: next(other_values(key, item)) for key, item in settings_for("paper").items() if key != "task"}


@pytest.mark.filterwarnings("ignore:codebook.rows")
@pytest.mark.parametrize(
    "line",
    [
        "",
        pytest.param(
            "algo=refine precoder=cooperative csi=pilots rf=naive clusters=user_centric clusters.aps=2 "
            "power=fractional",
            marks=pytest.mark.slow,
        ),
        pytest.param("rf=digital precoder=p_mmse clusters=dcc", marks=pytest.mark.slow),
        pytest.param("rf=digital precoder=l_mmse csi=pilots channel=multipath subcarriers=3", marks=pytest.mark.slow),
        "algo=geometry rf=smart channel=file channel.path=h.npz codebook.path=beams.npy",
        pytest.param(
            "algo=refine rf=pooled precoder=lp_mmse channel=file channel.path=h.npz array.rows=2",
            marks=pytest.mark.slow,
        ),
        "blocks=3 csi=pilots precoder=lp_mmse",
        pytest.param("algo.score=lp_mmse precoder=mrt", marks=pytest.mark.slow),
        "blocks=3 direction=uplink rf=digital precoder=mmse",
        pytest.param("direction=uplink algo=refine precoder=wmmse rf=pooled csi=pilots", marks=pytest.mark.slow),
        pytest.param("direction=uplink blocks=2 method=efficient training_blocks=2", marks=pytest.mark.slow),
        pytest.param("blocks=3 algo=geometry precoder=p_mmse", marks=pytest.mark.slow),
        pytest.param(
            "blocks=2 method=efficient rf=digital csi.coherence=50 energy.csi_bits=16 training_blocks=2",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_setting_changes_the_identity_or_no_result(command, line, tmp_path, monkeypatch):
    channels, jobs = draw_channels("L3K3M8", 4), []
    np.save(tmp_path / "beams.npy", channels.h[0].flatten(0, 1).T)
    np.savez(tmp_path / "h.npz", **channels.tensors())
    monkeypatch.setattr(simulate, "run", jobs.append)
    command(f"network=L3K3M8 realizations=3 shards=2 {line}")
    usual = dict(flatten(jobs[0].config))

    def planned(values):
        return simulate.plan_simulation(nest(values) | {"params": {}}, dict.fromkeys(values, ""))

    def solved(plan, first, end):
        batch = solve_batch(plan, first, end - first)
        return arrays_of(batch.channels, batch.solution, plan.settings)

    same, results, compared = identity(planned(usual)[0].settings), solved(*planned(usual)), 0
    for key, value in (changes() | OF_FILES).items():
        try:
            other = planned(usual | {key: value}) if key in usual else None
        except InputError:
            continue
        if other is not None and identity(other[0].settings) == same:
            assert_same_results(solved(*other), results)
            compared += 1
    assert_same_results(solved(*planned(usual)), results)
    assert 15 < compared < len(changes()) - 15


def test_the_library_warns_of_an_option_without_effect():
    with pytest.warns(InputWarning, match="algo.inits has no effect"):
        solve(draw_channels("L2K2M4", 2), "refine", inits=3)
