"""What a figure needs before it can go into a publication."""

import re
import sys
from itertools import combinations

import pytest
from helpers import curves_of, figures_of, rows_of
from matplotlib.text import Text

from cfbeam.records.options import CHANNELS, settings_for
from cfbeam.reports.words import title_of

SMALL = "-m network=L3K2M4 realizations=6"


@pytest.mark.slow
@pytest.mark.parametrize(("line", "is_near"), [("precoder=zf", True), ("precoder=mrt", False)])
def test_the_upper_bound_is_drawn_only_if_it_is_near(command, line, is_near):
    sweep = command(f"{SMALL} {line} radio.tx_power_dbm=20,60")
    figure, rows = figures_of(sweep.folder)["sum_rate"], rows_of(sweep.folder / "report.csv")
    assert ("Upper bound" in curves_of(figure)) == is_near == (float(rows[1]["share_of_upper_bound"]) > 0.8)
    assert (figure.axes[0].get_ylim()[1] > float(rows[1]["upper_bound"])) == is_near


@pytest.mark.slow
def test_the_users_own_method_is_on_top(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own/method").mkdir(parents=True)
    (tmp_path / "own/method/a.yaml").write_text("label: Function\nprecoder: matched.precoder")
    (tmp_path / "own/method/b.yaml").write_text("label: Settings\nprecoder: mrt")
    (tmp_path / "matched.py").write_text("precoder = lambda channels, beams, effective: effective.mH")
    figures = figures_of(command(f"{SMALL} method=a,b,local seed=0,1 --config-dir own").folder)
    del sys.modules["matched"]
    for name in ("sum_rate", "user_rates", "tradeoff"):
        layers = {label.partition(",")[0]: line.get_zorder() for label, line in curves_of(figures[name]).items()}
        assert layers["Function"] > layers["Settings"] > layers["Local MMSE"]


@pytest.mark.slow
def test_the_labels_of_points_that_coincide_do_not_overlap(command):
    sweep = command(f"{SMALL} algo=linear_ii_rate,linear_iis_rate,exhaustive precoder=zf,mmse radio.tx_power_dbm=30,43")
    figure = figures_of(sweep.folder)["tradeoff"]
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(label) for label in figure.axes[0].texts]
    assert len(boxes) == 6 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("method=local channel=rayleigh channel.wrap_around=true,false", "Local MMSE, no wrap-around"),
        ("power_control=none,max_min precoder=zf,mrt", "power control: max-min, MRT"),
        ("precoder=cooperative cooperative.robust=true,false csi=pilots", "no robust design"),
        ("algo.score=null,mrt algo.max_candidates=999,9999 algo=exhaustive", "beams by MRT, most candidates: 999"),
        ("method=local,wmmse wmmse.iters=0,1,3", "WMMSE, iterations: 3"),
    ],
)
def test_no_figure_shows_a_key_and_every_legend_fits(command, line, label):
    figures = figures_of(command(f"{SMALL} {line}").folder)
    assert label in curves_of(figures["user_rates"])
    for figure in figures.values():
        shown = [text.get_text() for text in figure.findobj(Text)]
        assert not [text for text in shown if re.search(r"=|[a-z][._][a-z]|, (yes|no)$|null", text)]
        assert all(legend.get_window_extent().width < 1.02 * figure.bbox.width for legend in figure.legends)


def test_every_setting_has_a_title_in_words():
    keys = {key.removesuffix(".name") for channel in CHANNELS for key in settings_for(channel)}
    titles = list(map(title_of, [*keys, "rzf.damping", "model.params.n_estimators", "precoder_sha256"]))
    assert not [title for title in titles if re.search(r"[a-z][._][a-z]|^[a-z]", title)]
