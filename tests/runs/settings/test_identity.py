"""A run with another value of any setting is another run, or has the same results."""

import numpy as np
import pytest
from helpers import assert_same_results

from cfbeam import InputError, InputWarning, draw_channels, solve
from cfbeam.runs.settings.options import identity, settings_for
from cfbeam.runs.store.results import arrays_of
from cfbeam.runs.tasks import simulate
from cfbeam.runs.tasks.batches import solve_batch
from cfbeam.settings import flatten, nest

# fmt: off
OTHER = {
    "method": "disjoint", "label": "mine", "realizations": 4, "subcarriers": 2, "shard": 1, "shards": 3,
    "device": "cpu", "batch_size": 1, "threads": 1, "save_channels": True, "save_precoders": True, "save_mat": True,
    "overwrite": True, "train.size": 9, "test.size": 9, "figures": [4], "quick": True, "path": "a",
    "radio.tx_power_dbm": 30, "radio.bandwidth_hz": 1e8, "radio.carrier_hz": 3e10, "radio.noise_dbm_per_hz": -170,
    "radio.noise_figure_db": 3, "array.rows": 2, "array.polarizations": 2, "array.first": "vertical",
    "codebook.rows": 2, "codebook.first": "vertical", "codebook.oversampling": 2, "codebook.polarizations": 2,
    "codebook.path": "beams.npy", "codebook.variable": "beams", "report.baseline": "a", "report.width_in": 7,
    "report.mbps": True, "algo.name": "linear_ii_dl", "algo.inits": 1, "algo.iters": 1, "algo.bcc": "init",
    "algo.max_candidates": 99_999, "algo.tolerance": 0.5, "algo.model": "a", "algo.function": "a.b", "precoder": "mrt",
    "normalize": "ap", "phase_error_deg": 20, "engine": "tensor", "seed": 1, "cooperative.power": "ap",
    "cooperative.objective": "proportional", "cooperative.robust": False, "clusters.name": "user_centric",
    "clusters.aps": 1, "power.name": "fractional", "power.exponent": 1, "rf.name": "smart", "rf.chains": 1,
    "rf.offset": 0.5, "rf.rule": "published", "csi.name": "pilots", "csi.power_dbm": 0, "csi.length": 1,
    "csi.coherence": 99, "csi.estimator": "ls", "energy.efficiency": 0.5, "energy.chain_w": 1, "energy.shifter_w": 1,
    "energy.ap_w": 1, "energy.fronthaul_w_per_gbps": 1, "channel.distance_m": 50, "channel.exponent": 3,
    "channel.shadowing_db": 1, "channel.paths": 2, "channel.k_factor_db": 3, "channel.delay_spread_s": 1e-8,
}
# fmt: on
OF_FILES = {"channel.gain_db": 3, "channel.convention": "hx", "channel.axes": "NKLM", "channel.mirror_angles": True}


def test_every_setting_has_another_value_here():
    assert set(settings_for("paper")) - {"task"} == set(OTHER)


@pytest.mark.filterwarnings("ignore:codebook.rows")
@pytest.mark.parametrize(
    "line",
    [
        "",
        "algo=refine precoder=cooperative csi=pilots rf=naive clusters=user_centric clusters.aps=2 power=fractional",
        "rf=digital precoder=p_mmse clusters=dcc",
        "rf=digital precoder=l_mmse csi=pilots channel=multipath subcarriers=3",
        "algo=geometry rf=smart channel=file channel.path=h.npz codebook.path=beams.npy",
        "algo=refine rf=pooled precoder=lp_mmse channel=file channel.path=h.npz array.rows=2",
    ],
)
def test_each_setting_changes_the_identity_or_no_result(command, line, tmp_path, monkeypatch):
    channels, jobs = draw_channels("L3K3M8", 4), []
    np.save(tmp_path / "beams.npy", channels.h[0].flatten(0, 1).T)
    np.savez(tmp_path / "h.npz", **channels.tensors())
    monkeypatch.setattr(simulate, "run", jobs.append)
    command(f"network=L3K3M8 realizations=3 shards=2 {line}")
    usual = dict(flatten(jobs[0].config))

    def outcome(values):
        plan, first, end = simulate.plan_simulation(nest(values) | {"params": {}}, dict.fromkeys(values, ""))
        batch = solve_batch(plan, first, end - first)
        return identity(plan.settings), arrays_of(batch.channels, batch.solution, plan.settings)

    (same, results), compared = outcome(usual), 0
    for key, value in (OTHER | OF_FILES).items():
        try:
            other, others_results = outcome(usual | {key: value} if key in usual else usual)
        except InputError:
            continue
        if other == same:
            assert_same_results(others_results, results)
            compared += key in usual
    assert 15 < compared < len(OTHER) - 15


def test_the_library_warns_of_an_option_without_effect():
    with pytest.warns(InputWarning, match="algo.inits has no effect"):
        solve(draw_channels("L2K2M4", 2), "refine", inits=3)
