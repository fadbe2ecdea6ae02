"""A comparison's figures in a notebook."""

import matplotlib
import numpy as np
import pytest
from helpers import curves_of, figures_of
from matplotlib import pyplot

from cfbeam import InputError, compare, draw_channels


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def curve(points, x):
    drops = {
        point: draw_channels("L3K2M4", 4, "rayleigh", radio={"tx_power_dbm": 9 * n}) for n, point in enumerate(points)
    }
    return compare(drops, {"Paper": "paper", "_<b>": "local"}, x=x, progress=False)


@pytest.mark.slow
@pytest.mark.drawn
def test_every_figure_is_the_reports_and_no_setting_changes(tmp_path):
    before, found = dict(matplotlib.rcParams), curve([0, 9], "Power (dBm)")
    saved = figures_of(found.save(tmp_path).parent)
    assert len(saved) == len(list(tmp_path.glob("*.png"))) == 9
    for name, figure in saved.items():
        axes = found.plot(name)
        axes.figure.draw_without_rendering()
        assert axes.figure is pyplot.gcf() and curves_of(axes.figure).keys() == curves_of(figure).keys()
        for label, line in curves_of(figure).items():
            np.testing.assert_array_equal(curves_of(axes.figure)[label].get_xydata(), line.get_xydata())
    assert dict(matplotlib.rcParams) == before and "&lt;b&gt;" in found._repr_html_()


def test_it_draws_on_given_axes_and_leaves_their_figure_alone():
    found, (figure, (left, right)) = curve([0, 9], "Power (dBm)"), pyplot.subplots(1, 2, figsize=(9, 3))
    assert found.plot("sum_rate", right) is right and right.get_xlabel() == "Power (dBm)"
    assert [text.get_text() for text in right.get_legend().get_texts()][:2] == ["Yetis et al.", "_<b>"]
    assert list(right.containers[1][0].get_ydata()) == list(found.table.sum_rate[2:])
    assert list(figure.get_size_inches()) == [9, 3] and not (left.lines or figure.legends)
    assert pyplot.get_fignums() == [figure.number]
    for name, axes, words in [
        ("map", left, "of its own"),
        ("sumrate", None, "mean sum_rate"),
        ("tradeoff", figure, "Axes"),
    ]:
        with pytest.raises(InputError, match=words):
            found.plot(name, axes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "x", "label", "ticks"),
    [
        (np.array([20, 5]), "radio.tx_power_dbm", "Transmit power per AP (dBm)", ["5", "20"]),
        (["indoor", "outdoor"], "=Place, in 1.5_m", "=Place, in 1.5_m", ["indoor", "outdoor"]),
        ([0.5, np.inf], "label", "label", ["0.5", "inf"]),
        ([1, 2], "sum_rate", "sum_rate", ["1", "2"]),
        ([1, 2], None, "x", ["1", "2"]),
    ],
)
def test_any_points_and_any_name_make_an_axis(points, x, label, ticks):
    found = curve(points, x)
    axes = found.plot("sum_rate")
    assert (axes.get_xlabel(), [text.get_text() for text in axes.get_xticklabels()]) == (label, ticks)
    assert sorted(axes.containers[0][0].get_ydata()) == sorted(found.table.query("label == 'Paper'").sum_rate)
    assert len(found.plot("differences").containers) == 1 and found.user_rates.x.nunique() == 2


def test_a_figure_without_numbers_says_what_it_needs(tmp_path):
    found = compare(draw_channels("L2K2M4", 1, "published"), "paper", progress=False)
    for name, words in {"map": "positions", "differences": "two runs", "tradeoff": "watts"}.items():
        with pytest.raises(InputError, match=words):
            found.plot(name)
    assert not pyplot.get_fignums()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        found.save(tmp_path / "file")
