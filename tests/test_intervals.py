"""Every interval's coverage, by drawing many small runs from one large one."""

import numpy as np
import pytest
from helpers import figures_of, rows_of
from scipy import stats

from cfbeam import draw_channels, solve
from cfbeam.records.intervals import for_share, for_skewed_mean
from cfbeam.records.metrics import METRICS

RUNS = 400
AT_LEAST = 0.9
"""A coverage of 95% is found to within about 2% by so many runs, and Student's interval loses some to skewness."""


def results(channels, **options):
    return {name: values.numpy() for name, values in solve(channels, **options).tensors().items()}


@pytest.fixture(scope="module")
def populations():
    """Pairs of methods on the same 1,500 realizations."""
    street, wide = draw_channels("L6K4M8", 1500, "rayleigh", area_m=400), draw_channels("L4K4M8", 1500, "wide")
    usual = results(street, method="user_centric")
    alike = usual | {"rates": usual["rates"].min(-1, keepdims=True).repeat(4, -1)}  # As under max-min fairness.
    return {
        "users alike": (alike, results(street, method="small_cells")),
        "nearly one method": (usual, results(street, method="user_centric", power={"exponent": 0.45})),
        "rates over decades": (results(wide, method="small_cells"), results(wide, bcc="init", rf="smart")),
    }


def coverage(metric, count, *runs):
    """Of one run's interval, or of that of the difference between two."""

    def figure(rows):
        picked = [{name: values[rows] for name, values in run.items() if name != "precoders"} for run in runs]
        values = [metric.of(one | {"bandwidth_hz": 1e8}) for one in picked]
        return metric.figure(*values) if len(runs) == 1 else metric.gap(*values)

    size = len(runs[0]["rates"])
    truth, found = figure(slice(None))["mean"], map(figure, np.random.default_rng(0).integers(size, size=(RUNS, count)))
    return np.mean([abs(one["mean"] - truth) <= one["ci95"] + 1e-12 for one in found])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["users alike", "nearly one method", "rates over decades"])
@pytest.mark.parametrize("name", [name for name in METRICS if name not in ("streams_muted", "centralized")])
def test_an_interval_holds_the_true_value_as_often_as_it_says(populations, case, name):
    metric, (own, other) = METRICS[name], populations[case]
    # The watts are nearly constant but for the rare drop with an idle AP, which a sample must hold to show it.
    for count in (72 if name == "power_w" else max(24, metric.interval.least), 200):
        assert min(coverage(metric, count, *runs) for runs in ([own], [other], [own, other])) >= AT_LEAST


@pytest.mark.parametrize("name", ["sum_rate", "worst_user_rate", "energy_efficiency"])
def test_so_does_that_of_a_mean_over_eight_drops(populations, name):
    assert min(coverage(METRICS[name], 8, own) for own, _ in populations.values()) >= AT_LEAST


@pytest.mark.parametrize("share", [0.002, 0.03, 0.5, 0.99])
def test_so_does_that_of_a_rare_event(share):
    own, other = (
        {"rates": events, "centralized": events} for events in np.random.default_rng(0).random((2, 5000)) < share
    )
    assert (
        min(coverage(METRICS["centralized"], count, *runs) for count in (2, 30) for runs in ([own], [own, other]))
        > 0.94
    )


def test_so_does_that_of_a_percentile_that_rare_bad_drops_decide():
    random = np.random.default_rng(0)
    rates = (10 - np.exp(-0.7 * random.normal(size=(5000, 1)))) * random.uniform(0.99, 1, (5000, 12))
    assert coverage(METRICS["user_rate_5th_percentile"], 72, {"rates": rates}) >= 0.94


def test_the_intervals_by_hand():
    events = np.arange(40) < 3
    assert for_share(events) == pytest.approx(stats.binomtest(3, 40).proportion_ci().high - 3 / 40)
    # Of 0, 0, 0 and 4, the deviation of the mean is 1, and the skewness is 2/√3.
    assert for_skewed_mean(np.array([0, 0, 0, 4.0])) == pytest.approx(3.18245 + 2 / 3**0.5 * 21.256 / 12, rel=1e-4)


def test_too_few_drops_give_no_interval_and_say_so(command):
    run = command("realizations=71")
    assert run.summary["user_rate_5th_percentile_ci95"] is None and "an interval needs 72 realizations" in run.out
    assert command("realizations=72").summary["user_rate_5th_percentile_ci95"] > 0
    assert command("realizations=7").summary["worst_user_rate"]["ci95"] is None
    sweep = command("-m precoder=zf,mrt realizations=8")
    assert "95%-likely rate (bit/s/Hz), no interval below 72 realizations" in sweep.out
    texts = [(sweep.folder / name).read_text("utf-8") for name in ("report.html", "report_table.tex")]
    assert all("95%-likely rate has no interval or error bar below 72" in text for text in texts)
    for name in ("report.csv", "report_differences.csv"):
        assert {row["user_rate_5th_percentile_ci95"] for row in rows_of(sweep.folder / name)} == {""}


def test_runs_of_other_lengths_are_compared_on_the_realizations_that_they_share(command, tmp_path):
    short, long = command("realizations=80", into="runs/a"), command("realizations=300 precoder=mrt", into="runs/b")
    (gap,) = rows_of(command("task=report path=runs").folder / "report_differences.csv")
    wanted = np.quantile(long.results["rates"][:80], 0.05) - np.quantile(short.results["rates"], 0.05)
    assert float(gap["user_rate_5th_percentile"]) == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize("swept", ["", "radio.tx_power_dbm=0,10"])
def test_no_error_bar_of_a_rate_reaches_below_zero(command, swept):
    sweep = command(f"-m precoder=zf,mrt channel=wide realizations=2 {swept}")
    assert any(float(row["ci95"]) > float(row["sum_rate"]) for row in rows_of(sweep.folder / "report.csv"))
    for name, figure in figures_of(sweep.folder).items():
        ends = [end for bars in figure.axes[0].containers for lines in bars[2] for end in lines.get_segments()]
        assert name == "differences" or np.min(ends, initial=0) >= 0
