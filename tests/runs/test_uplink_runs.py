"""The command in the uplink: from the file that goes in to the report that comes out."""

import re

import numpy as np
import pytest
from helpers import assert_same_results, curves_of, figures_of, rows_of

from cfbeam import CSI, Solution, draw_channels, solve

DROPS = "channel=rayleigh channel.area_m=200 network=L6K5M8 realizations=6 blocks=20"
SMALL = "-m network=L3K2M4 realizations=6"


def pairs_of(sweep):
    """The folders of each pair, as the baseline has it or not."""
    pairs = rows_of(sweep.folder / "report_differences.csv")
    return {(pair["folder"], pair["baseline_folder"]): pair["against_baseline"] == "True" for pair in pairs}


def test_shards_batches_resuming_and_the_library_agree(command, stop_after_a_batch):
    line = f"{DROPS} direction=uplink lsfd=partial method=user_centric csi=pilots csi.length=3 phase_error_deg=5"
    whole = command(line)
    assert "uplink at 23 dBm" in whole.out and "lsfd=partial" in whole.out and "scaling" not in whole.out
    sweep = command(f"-m {line} shards=2 shard=0,1 batch_size=1")
    assert_same_results(dict(np.load(sweep.folder / "merged/0/results.npz")), whole.results)

    stop_after_a_batch(f"{line} batch_size=4", into="stopped")
    assert "direction=uplink, not downlink" in command(line.replace("uplink", "downlink"), into="stopped", code=2).err
    assert "lsfd=partial, not none" in command(line.replace("partial", "none"), into="stopped", code=2).err
    resumed = command(line, into="stopped")
    assert "resuming after 4" in resumed.err
    assert_same_results(resumed.results, whole.results)

    drops = draw_channels("L6K5M8", 6, "rayleigh", area_m=200, blocks=20)
    options = {"csi": CSI("pilots", length=3), "phase_error_deg": 5, "direction": "uplink", "lsfd": "partial"}
    solution = solve(drops, method="user_centric", **options)
    np.testing.assert_allclose(whole.results["rates"], solution.rates, rtol=1e-10)
    np.testing.assert_allclose(whole.results["user_snr"], solution.user_snr)


def test_a_saved_run_is_a_solution_and_a_file_of_channels(command):
    saved = command("network=L2K3M4 realizations=3 blocks=20 direction=uplink save_channels=true save_precoders=true")
    np.testing.assert_array_equal(Solution.load(saved.folder).user_snr, saved.results["user_snr"])
    again = command(f"channel=file channel.path={saved.folder}/results.npz blocks=all direction=uplink")
    assert again.summary["settings"]["lsfd"] == "optimal" and "warning" not in again.err
    np.testing.assert_allclose(again.results["user_snr"], saved.results["user_snr"])


def test_a_report_on_both_directions_names_them_and_keeps_them_apart(command):
    sweep = command(f"{SMALL} direction=downlink,uplink method=small_cells,local")
    assert pairs_of(sweep) == {("1", "0"): True, ("3", "2"): True}
    names = [f"{method} ({way})" for method in ("Small cells", "Local MMSE") for way in ("downlink", "uplink")]
    figures = figures_of(sweep.folder)
    for name in ("user_rates", "tradeoff"):
        assert sorted(curves_of(figures[name])) == sorted(names)
    assert [curves_of(figures["tradeoff"])[name].get_fillstyle() for name in names] == ["full", "bottom"] * 2
    for name in figures.keys() - {"user_rates", "tradeoff"}:
        shown = [tick.get_text().replace("\n", " ") for tick in figures[name].axes[0].get_yticklabels()]
        assert shown == names[2 * (name == "differences") :]
    table = (sweep.folder / "report_table.tex").read_text()
    assert re.findall(r"& (\w+link) &", table) == ["downlink", "downlink", "uplink", "uplink"]
    parameters = (sweep.folder / "report_parameters.tex").read_text()
    assert "Direction & downlink, uplink" in parameters and "uplink combiner: LP-MMSE" in parameters
    assert [row["direction"] for row in rows_of(sweep.folder / "report.csv")] == ["downlink"] * 2 + ["uplink"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "pairs"),
    [
        ("method=local", None),
        ("method=local report.x=direction", None),
        ("method=local rf=all,naive phase_error_deg=0,9", {("2", "0"), ("3", "1"), ("6", "4"), ("7", "5")}),
        ("method=small_cells,local report.baseline=local report.x=direction", {("0", "1"), ("2", "3")}),
    ],
)
def test_each_direction_has_its_own_baseline(command, line, pairs):
    sweep = command(f"{SMALL} direction=downlink,uplink {line}")
    assert (sweep.folder / "report_differences.csv").exists() == bool(pairs)
    direction = {row["run"]: row["direction"] for row in rows_of(sweep.folder / "report.csv")}
    if pairs:
        assert {pair for pair, main in pairs_of(sweep).items() if main} == pairs
        assert all(direction[run] == direction[baseline] for run, baseline in pairs_of(sweep))


def test_no_curve_joins_runs_of_both_directions(command, tmp_path):
    for name, line in {"a": "network=L2K2M4", "b": "network=L3K2M4 direction=uplink"}.items():
        command(f"{line} realizations=4 method=local", into=f"runs/{name}")
    report = command(f"task=report path={tmp_path}/runs")
    assert all("link" in label for label in curves_of(figures_of(report.folder)["user_rates"]))
    assert len({row["curve"] for row in rows_of(report.folder / "report.csv")}) == 2


def test_a_report_on_the_uplink_alone_says_so_everywhere(command):
    sweep = command(f"{SMALL} direction=uplink method=small_cells,local radio.tx_power_dbm=20,30")
    assert all(figure.get_suptitle().startswith("Uplink") for figure in figures_of(sweep.folder).values())
    for name in ("report.csv", "report_differences.csv"):
        assert {row["direction"] for row in rows_of(sweep.folder / name)} == {"uplink"}
    assert (sweep.folder / "report_table.tex").read_text().count("& uplink &") == 4
    tables = re.findall(r"<table>.*?</table>", (sweep.folder / "report.html").read_text(encoding="utf-8"), re.DOTALL)
    assert len(tables) == 4 and all("uplink" in table for table in tables)
    assert "to vary their power, sweep csi.power_dbm" in sweep.err


@pytest.mark.slow
def test_a_model_is_trained_and_scored_in_the_uplink(command):
    trained = command("task=train train.size=300 test.size=20 direction=uplink precoder=mmse")
    teacher = command("realizations=20 direction=uplink precoder=mmse").summary["sum_rate"]["mean"]
    assert trained.summary["teacher"]["sum_rate"]["mean"] == pytest.approx(teacher)
    used = command(f"realizations=20 direction=uplink precoder=mmse algo=learned algo.model={trained.folder}")
    np.testing.assert_allclose(used.results["rates"], trained.results["rates"])
