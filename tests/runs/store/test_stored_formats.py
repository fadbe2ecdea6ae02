"""What a release has stored must open in every later one. The files in `stored/` are never made anew."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import assert_same_results, rows_of

from cfbeam import Solution, draw_channels, load_model, solve

STORED = Path(__file__).parents[2] / "stored" / "format1"


@pytest.mark.parametrize("name", ["forest", "beamnet"])
def test_a_model_gives_the_beams_that_it_gave(name):
    solution = solve(draw_channels("L2K2M4", 20), "learned", model=load_model(STORED / name / "model"))
    np.testing.assert_array_equal(solution.beams, np.load(STORED / name / "results.npz")["beams"])


def test_a_stopped_run_goes_on(command, tmp_path):
    shutil.copytree(STORED / "stopped", tmp_path / "stopped")
    run = command("+network=L2K2M4 realizations=20", into="stopped")
    assert "resuming after 10 of 20" in run.err
    with np.load(STORED / "finished" / "results.npz") as finished:
        np.testing.assert_array_equal(run.results["beams"], finished["beams"])
        np.testing.assert_allclose(run.results["rates"], finished["rates"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.drawn
def test_finished_runs_can_be_reported(command):
    lines = command("task=report", f"path={STORED}").out.splitlines()
    assert sorted(line.split()[0] for line in lines if "±" in line) == ["beamnet", "finished", "forest"]


def test_a_stored_run_is_compared_with_one_that_has_newer_settings(command, tmp_path):
    shutil.copytree(STORED / "finished", tmp_path / "runs/old")
    line = "+network=L2K2M4 realizations=20"
    assert "already finished" in command(line, into="runs/old").err
    assert "phase_error_deg=0.0, not 5.0" in command(f"{line} phase_error_deg=5", into="runs/old", code=2).err
    command(f"{line} phase_error_deg=5", into="runs/new")
    (gap,) = rows_of(command("task=report path=runs").folder / "report_differences.csv")
    assert {gap["run"], gap["baseline"]} == {"phase_error_deg=0.0", "phase_error_deg=5.0"}


LATER = STORED.with_name("format1-0.2")
COMMANDS = {
    "pilots": "+network=L2K2M4 csi=pilots csi.coherence=100 phase_error_deg=5 precoder=mmse save_channels=true",
    "subcarriers": "+network=L2K3M4 channel=multipath subcarriers=3 rf=naive save_precoders=true",
    "cooperative": "+network=L4K3M4 algo=refine precoder=cooperative cooperative.power=ap phase_error_deg=5",
}


@pytest.mark.parametrize("name", COMMANDS)
def test_runs_of_the_second_release_open_go_on_and_keep_their_values(command, tmp_path, name):
    shutil.copytree(LATER, tmp_path / "old")
    line = f"{COMMANDS[name]} realizations=8"
    assert "already finished" in command(line, into=f"old/{name}").err
    resumed, fresh = command(line, into=f"old/{name}-stopped"), command(line)
    assert "resuming after 4 of 8" in resumed.err and "corrected" not in resumed.err
    with np.load(LATER / name / "results.npz") as finished:
        for run in (resumed, fresh):
            for key, values in finished.items():
                np.testing.assert_allclose(run.results[key], values, rtol=1e-6, atol=1e-12, err_msg=key)
    np.testing.assert_allclose(resumed.results["power_w"], fresh.results["power_w"], rtol=1e-6)


THIRD = STORED.with_name("format1-0.3")


def test_saved_channels_of_the_third_release_go_on_and_are_read(command, tmp_path):
    shutil.copytree(THIRD, tmp_path / "old")
    line = "method=digital_central clusters.aps=2 csi=pilots csi.length=2"
    run = f"{line} network=L3K3M4 realizations=4 save_channels=true"
    reused, resumed = command(run, into="old/saved"), command(run, into="old/saved-stopped")
    assert "already finished" in reused.err and "resuming after 2" in resumed.err
    assert "warning" not in reused.err + resumed.err and resumed.results["tx_power_dbm"] == 43
    for key, values in reused.results.items():
        np.testing.assert_allclose(resumed.results[key], values, rtol=1e-6, atol=1e-12, err_msg=key)
    again = command(f"{line} channel=file channel.path=old/saved/results.npz")
    np.testing.assert_allclose(again.results["power_w"], reused.results["power_w"], rtol=1e-6)


@pytest.mark.parametrize(("name", "words"), [("sweeping", "already finished"), ("sweeping-stopped", "resuming")])
def test_a_run_whose_result_has_been_corrected_opens_with_a_warning(command, tmp_path, name, words):
    shutil.copytree(THIRD / name, tmp_path / name)
    said = command("network=L3K3M4 method=small_cells csi=pilots csi.coherence=20 realizations=4", into=name).err
    assert words in said and "since corrected" in said


def test_stored_solutions_and_channels_open_whole():
    channels, saved = torch.load(LATER / "both.pt")
    assert Solution.load(LATER / "solution.npz") == saved and saved.power_w is None
    anew = solve(channels, csi="pilots")
    for name, values in saved.tensors().items():
        torch.testing.assert_close(getattr(anew, name), values)


STREET = "channel=umi network=L2K2M4 realizations=4 blocks=3 method=user_centric batch_size=2"


@pytest.fixture
def old_streets(tmp_path):
    """Runs whose fading was drawn by clusters."""
    pytest.importorskip("sionna")
    return shutil.copytree(STORED.with_name("format1-0.3-blocks"), tmp_path / "old")


def test_a_run_on_the_earlier_fading_opens_whole_and_is_marked(command, old_streets):
    before = (old_streets / "street/results.npz").read_bytes()
    run = command(STREET, into="old/street")
    assert "already finished" in run.err and "since corrected: the fading" in run.err
    assert (run.folder / "results.npz").read_bytes() == before
    # Its summary holds an interval that four drops cannot give.
    assert run.summary["user_rate_5th_percentile_ci95"] > 0 and "an interval needs 72" in run.out
    command(STREET, "precoder=mrt", into="old/street/new")
    assert "corrected the results of some runs (street)" in command("task=report path=old/street").err


def test_a_stopped_run_on_the_earlier_fading_joins_no_old_drop_to_a_new_one(command, old_streets):
    old = (old_streets / "street-stopped/batches/0000000000.npz").read_bytes()
    resumed = command(STREET, into="old/street-stopped")
    assert "resuming from its start" in resumed.err
    assert_same_results(resumed.results, command(STREET).results)
    assert (resumed.folder / "outdated_batches/0000000000.npz").read_bytes() == old
    assert "corrected" not in command(STREET, into="old/street-stopped").err


def test_a_shard_on_the_earlier_fading_is_not_merged_with_a_new_one(command, old_streets, tmp_path):
    shutil.copytree(old_streets / "street-shard", tmp_path / "parts/0")
    command(f"{STREET} shards=2 shard=1", into="parts/1")
    assert "were not merged; cfbeam has corrected 0 since" in command("task=report path=parts", code=2).err
    command(f"{STREET} shards=2 shard=0 overwrite=true", into="parts/0")
    assert_same_results(command("task=report path=parts").results, command(STREET).results)
