"""The command on drops with blocks: from the file that goes in to the report that comes out."""

import numpy as np
import pytest
from helpers import assert_same_results, rows_of

from cfbeam import CSI, Clusters, draw_channels, solve
from cfbeam.channels import fading
from cfbeam.execution import footprint

LINE = "channel=rayleigh channel.area_m=200 network=L6K7M8 realizations=6 blocks=20 rate=hardening phase_error_deg=5"
METHOD = "method=user_centric clusters.aps=2 precoder=lp_mmse csi=pilots csi.length=3"


def test_shards_batches_resuming_and_the_library_agree(command, stop_after_a_batch):
    whole = command(f"{LINE} {METHOD}")
    assert "20 blocks, rate=hardening, scaling=average" in whole.out and "6 drops" in whole.out
    assert whole.summary["settings"]["csi"]["estimator"] == "mmse"
    sweep = command(f"-m {LINE} {METHOD} shards=2 shard=0,1 batch_size=1")
    assert_same_results(dict(np.load(sweep.folder / "merged/0/results.npz")), whole.results)

    stop_after_a_batch(f"{LINE} {METHOD} batch_size=4", into="stopped")
    assert "blocks=20, not 21" in command(f"{LINE} {METHOD}".replace("s=20", "s=21"), into="stopped", code=2).err
    resumed = command(f"{LINE} {METHOD} scaling=average csi.estimator=mmse", into="stopped")
    assert "resuming after 4" in resumed.err
    assert_same_results(resumed.results, whole.results)

    options = {"clusters": Clusters("user_centric", 2), "csi": CSI("pilots", length=3), "phase_error_deg": 5}
    drops = draw_channels("L6K7M8", 6, "rayleigh", area_m=200, blocks=20)
    solution = solve(drops, precoder="lp_mmse", method="user_centric", rate="hardening", **options)
    np.testing.assert_allclose(whole.results["rates"], solution.rates, rtol=1e-10)


@pytest.mark.parametrize("blocks", [1, 6])
def test_saved_drops_can_be_read_again(command, blocks):
    method = "rf=digital precoder=l_mmse csi=pilots"
    saved = command(f"network=L2K3M4 realizations=3 blocks={blocks} {method} save_channels=true save_precoders=true")
    shapes = {
        "h": (3, blocks, 2, 3, 4),
        "covariance": (3, 2, 3, 4, 4),
        "precoders": (3, blocks, 2, 4, 3),
        "rates": (3, 3),
    }
    assert {name: saved.results[name].shape for name in shapes} == shapes
    assert saved.results["h_estimate"].shape == shapes["h"]
    again = command(f"channel=file channel.path={saved.folder}/results.npz blocks=all {method}")
    assert "warning" not in again.err and again.summary["settings"]["blocks"] == blocks
    np.testing.assert_allclose(again.results["rates"], saved.results["rates"], rtol=1e-8)


def test_a_fault_in_a_late_block_is_found_before_any_work(refused, tmp_path):
    drops = draw_channels("L2K2M4", 3, blocks=30)
    drops.h[2, 29, 1, 1, 1] = np.nan
    np.savez(tmp_path / "drops.npz", h=drops.h, covariance=drops.covariance)
    refused("channel=file channel.path=drops.npz blocks=all", "NaN", "realization 2")


def test_the_command_never_holds_all_of_a_drops_blocks(command, monkeypatch):
    drawn, draw = [], fading._draw
    monkeypatch.setattr(fading, "_draw", lambda *arguments: drawn.append(len(arguments[-1])) or draw(*arguments))
    monkeypatch.setattr(footprint, "PIECE_BYTES", 10**5)
    monkeypatch.setattr(footprint, "HELD_BYTES", 25_600)  # 100 blocks
    command("network=L2K2M4 realizations=1 blocks=1000 precoder=mmse rate=hardening")
    assert max(drawn) < 100 and sum(drawn) == pytest.approx(1900, abs=80)


def test_a_report_tells_runs_with_blocks_from_those_without(command):
    sweep = command("-m network=L2K2M4 realizations=3 method=local blocks=null,20")
    assert [row["blocks"] for row in rows_of(sweep.folder / "report.csv")] == ["null", "20"]
    assert len(rows_of(sweep.folder / "report_differences.csv")) == 1


@pytest.mark.parametrize("gain", ["false", "true"])
def test_a_model_learns_beams_from_statistics(command, gain):
    line = "network=L2K2M4 blocks=3 precoder=mmse csi=pilots"
    trained = command(f"task=train {line} train.size=30 test.size=5 model=beamnet model.steps=2 model.gain={gain}")
    used = command(f"{line} realizations=5 algo=learned algo.model={trained.folder}/model")
    np.testing.assert_array_equal(used.results["rates"], trained.results["rates"])


def test_the_command_gives_a_users_functions_the_statistics_too(command, tmp_path):
    (tmp_path / "from_statistics.py").write_text(
        "def search(channels, codebook, covariance):\n"
        "    return (codebook.mH @ covariance @ codebook).diagonal(dim1=-2, dim2=-1).real.argmax(-1)\n"
        "def precoder(channels, beams, effective, error_covariance):\n"
        "    assert error_covariance.shape == channels.covariance.shape and channels.h.is_contiguous()\n"
        "    return effective.mH\n"
    )
    line = "network=L2K2M4 realizations=4 blocks=20 csi=pilots rate=hardening"
    own = command(f"{line} algo=from_statistics.search precoder=from_statistics.precoder")
    np.testing.assert_allclose(
        own.results["rates"], command(f"{line} algo=geometry algo.bcc=none precoder=mrt").results["rates"]
    )
