"""The command under power control: from the file that goes in to the report that comes out."""

import numpy as np
import pytest
from helpers import assert_same_results, curves_of, figures_of, rows_of

from cfbeam import CSI, Solution, draw_channels, load_channels, solve, user_rates

DROPS = "channel=rayleigh channel.area_m=200 network=L5K3M4 realizations=4 blocks=20"


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.filterwarnings("ignore:.* blocks that are scored")
def test_shards_batches_resuming_and_the_library_agree(command, stop_after_a_batch, direction):
    line = f"{DROPS} direction={direction} method=fair csi=pilots csi.length=2 phase_error_deg=5"
    whole = command(line)
    assert whole.out.count("power_control=joint") == 1
    sweep = command(f"-m {line} shards=2 shard=0,1 batch_size=1")
    assert_same_results(dict(np.load(sweep.folder / "merged/0/results.npz")), whole.results)

    stop_after_a_batch(f"{line} batch_size=3", into="stopped")
    assert "power_control=joint, not max_min" in command(f"{line} power_control=max_min", into="stopped", code=2).err
    assert_same_results(command(line, into="stopped").results, whole.results)

    drops = draw_channels("L5K3M4", 4, "rayleigh", area_m=200, blocks=20)
    solution = solve(drops, method="fair", direction=direction, csi=CSI("pilots", length=2), phase_error_deg=5)
    np.testing.assert_allclose(whole.results["rates"], solution.rates, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:.* has far less power")
def test_the_saved_precoders_of_a_run_carry_its_powers(command):
    saved = command(f"{DROPS} method=fair save_channels=true save_precoders=true")
    channels, solution = load_channels(saved.folder / "results.npz", blocks="all"), Solution.load(saved.folder)
    np.testing.assert_allclose(user_rates(channels, solution.beams, solution.precoders), saved.results["rates"])
    again = command(f"channel=file channel.path={saved.folder}/results.npz blocks=all method=fair rf=digital")
    assert np.ptp(again.results["rates"], axis=-1).max() < 1e-6


def test_a_report_shows_the_worst_user_and_names_each_power_control(command):
    sweep = command(f"-m {DROPS} method=user_centric scaling=average power_control=none,max_min,joint")
    assert "same conditions" not in sweep.err
    rows, figures = rows_of(sweep.folder / "report.csv"), figures_of(sweep.folder)
    worst = [float(row["worst_user_rate"]) for row in rows]
    assert worst == sorted(worst) and worst[2] == pytest.approx(float(rows[2]["sum_rate"]) / 3)
    axes = figures["worst_user_rate"].axes[0]
    assert [bar.lines[0].get_xdata()[0] for bar in axes.containers] == pytest.approx(worst)
    assert axes.get_xlabel() == "Worst user's SE (bit/s/Hz)" and "worst user's rate (bit/s/Hz)" in sweep.out
    names = [f"User-centric (power control: {name})" for name in ("none", "max-min", "joint")]
    assert list(curves_of(figures["user_rates"])) == names
    assert "the worst user's rate has no interval" in (sweep.folder / "report_table.tex").read_text().lower()


def test_a_report_says_when_power_control_has_also_loosened_the_limits(command):
    sweep = command(f"-m {DROPS} method=user_centric power_control=none,max_min")
    assert "scaling is block for User-centric with power_control=none, and average for User-centric with" in sweep.err
    assert (
        "on average for User-centric (power control: max-min)" in (sweep.folder / "report_parameters.tex").read_text()
    )


def test_fair_without_blocks_is_refused(refused):
    refused("method=fair", "power_control=joint", "blocks=100", "max_min")
