import shutil

import numpy as np
import pytest
from helpers import curves_of, figures_of, rows_of


@pytest.mark.drawn
def test_a_sweep_ends_with_its_report(command):
    sweep = command("-m algo=linear_ii_rate,disjoint_linear_dl radio.tx_power_dbm=30,10,20 realizations=40")
    rows = rows_of(sweep.folder / "report.csv")
    assert list(rows[0])[:6] == ["run", "state", "radio.tx_power_dbm", "algo", "sum_rate", "ci95"]
    rates = [np.load(sweep.folder / f"{job}/results.npz")["rates"].sum(1) for job in range(6)]
    assert [float(row["sum_rate"]) for row in rows] == pytest.approx([rate.mean() for rate in rates])
    assert "of bound" in sweep.out and (sweep.folder / "report.html").read_text().count("data:image/png") == 8

    pair = ("radio.tx_power_dbm=10.0 disjoint_linear_dl", "radio.tx_power_dbm=10.0 linear_ii_rate")
    (gap,) = [row for row in rows_of(sweep.folder / "report_differences.csv") if (row["run"], row["baseline"]) == pair]
    assert float(gap["difference"]) == pytest.approx((rates[4] - rates[1]).mean())
    assert float(gap["ci95"]) == pytest.approx(2.0227 * (rates[4] - rates[1]).std(ddof=1) / 40**0.5, rel=1e-4)

    figures = figures_of(sweep.folder)
    curves, axes = curves_of(figures["sum_rate"]), figures["sum_rate"].axes[0]
    assert list(curves) == ["linear_ii_rate", "disjoint_linear_dl", "Upper bound"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Transmit power per AP (dBm)", "Sum SE (bit/s/Hz)")
    bounds = [np.load(sweep.folder / f"{job}/results.npz")["upper_bound"].mean() for job in (1, 2, 0)]
    for name, values in {"linear_ii_rate": [rates[job].mean() for job in (1, 2, 0)], "Upper bound": bounds}.items():
        np.testing.assert_allclose(curves[name].get_xydata().astype(float).T, [[10, 20, 30], values])
    gaps = curves_of(figures["differences"])["disjoint_linear_dl"].get_ydata()
    assert list(gaps) == pytest.approx([(rates[job + 3] - rates[job]).mean() for job in (1, 2, 0)])

    with np.load(sweep.folder / "1/results.npz") as run:
        users, efficiency = run["rates"], np.mean(850 * rates[1] / run["power_w"])
    assert list(curves_of(figures["tradeoff"])["linear_ii_rate"].get_xydata()[0]) == pytest.approx(
        [rates[1].mean(), efficiency]
    )
    (panel,), cdf = figures["user_rates"].axes, curves_of(figures["user_rates"])["linear_ii_rate, 10 dBm"]
    assert panel.get_ylabel() == "CDF" and len(panel.lines) == 6
    assert np.interp([0.05, 0.5], *cdf.get_xydata().T[::-1]) == pytest.approx(np.quantile(users, [0.05, 0.5]), rel=1e-5)
    for name in ("sum_rate", "user_rates", "differences"):
        assert (sweep.folder / f"report_{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.drawn
def test_runs_on_other_channels_are_not_paired(command):
    sweep = command("-m seed=0,1 channel=paper,wide realizations=5")
    assert list(rows_of(sweep.folder / "report.csv")[0])[2:5] == ["channel", "seed", "sum_rate"]
    assert not list(sweep.folder.glob("report_differences.*"))


@pytest.mark.slow
@pytest.mark.drawn
def test_jobs_without_results_are_listed_and_do_not_stop_the_report(command):
    sweep = command("-m algo.inits=1,0,2,3,4,5 realizations=5", into="sweep", code=1)
    assert "failed: 1" in sweep.out
    (sweep.folder / "2/summary.json").unlink()
    (sweep.folder / "3/results.npz").write_bytes(b"PK")
    shutil.rmtree(sweep.folder / "4")
    (sweep.folder / "5/summary.json").write_text('{"format": 1}')
    report = command("task=report path=sweep")
    states = {row["run"]: row["state"] for row in rows_of(report.folder / "report.csv")}
    assert states == {
        "0": "finished",
        "1": "failed",
        "2": "unfinished",
        "3": "damaged",
        "4": "unfinished",
        "5": "damaged",
    }


@pytest.mark.slow
@pytest.mark.drawn
def test_names_stay_text(command, tmp_path):
    names = ["=1+1", r"<b>$\frac$"]
    for index, name in enumerate(names):
        np.save(tmp_path / f"{name}.npy", np.full((2, 1, 1, 2), 1e-5 * (index + 1)))
        command("channel=file", f"channel.path={name}.npy", into=f"<i>runs/{name}")
    report = command("task=report", "path=<i>runs")
    page = (report.folder / "report.html").read_text()
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page
    assert {row["run"] for row in rows_of(report.folder / "report.csv")} == {"'=1+1", names[1]}


@pytest.mark.parametrize(
    ("line", "is_said"),
    [
        ("precoder=zf,mrt", True),
        ("precoder=zf,mrt algo.score=mmse", False),
        pytest.param("precoder=zf,mrt algo=disjoint_linear_dl", False, marks=pytest.mark.slow),
        pytest.param("precoder=zf,mrt rf=digital", False, marks=pytest.mark.slow),
        pytest.param("algo=linear_ii_rate,disjoint_linear_dl", False, marks=pytest.mark.slow),
    ],
)
def test_a_report_says_when_precoders_also_got_different_beams(command, line, is_said):
    sweep = command(f"-m network=L3K3M8 realizations=20 {line}")
    for text in (sweep.err, (sweep.folder / "report.html").read_text(encoding="utf-8")):
        assert ("also got different beams" in text) == is_said
    one, other = (np.load(sweep.folder / f"{job}/results.npz")["beams"].tolist() for job in (0, 1))
    same = [list(map(sorted, a)) == list(map(sorted, b)) for a, b in zip(one, other, strict=True)]
    assert float(rows_of(sweep.folder / "report_differences.csv")[0]["same_beams"]) == np.mean(same)
