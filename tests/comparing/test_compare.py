"""`compare` and `load_comparison`: the library's numbers are those of `solve` and of the command."""

import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
from cases import OTHERS, SCORED, cases, sampled
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import cfbeam
from cfbeam import InputError, InputWarning, compare, dft_codebook, draw_channels, load_comparison, solve
from cfbeam.records.metrics import METRICS

ROOT = Path(__file__).resolve().parents[2]
robust = runpy.run_path(str(ROOT / "examples/mine.py"))["robust"]
CHANNELS = draw_channels("L3K2M4", 10)
FIGURES = [name + end for name in METRICS for end in ("", "_ci95")]


def test_the_frames_hold_what_solve_gives(capsys):
    found = compare(CHANNELS, {"ZF": "paper", "Mine": {"precoder": "mrt", "score": "zf"}}, csi="pilots", batch_size=4)
    zf, mine = (solve(CHANNELS, precoder=name, score="zf", csi="pilots").rates.numpy() for name in ("zf", "mrt"))
    table, (pair,) = found.table.set_index("label"), found.differences.itertuples()
    assert list(table.sum_rate) == pytest.approx([zf.sum(1).mean(), mine.sum(1).mean()])
    assert table.sum_rate_ci95["Mine"] == pytest.approx(2.26216 * mine.sum(1).std(ddof=1) / 10**0.5, rel=1e-5)
    assert (table[FIGURES].dtypes == "float64").all() and table.user_rate_5th_percentile_ci95.isna().all()
    gaps = (mine - zf).sum(1)
    assert (pair.label, pair.baseline_label, pair.same_beams, pair.against_baseline) == ("Mine", "ZF", 1, True)
    assert (pair.difference, pair.ci95) == pytest.approx((gaps.mean(), 2.26216 * gaps.std(ddof=1) / 10**0.5), rel=1e-5)
    own = found.user_rates.query("label == 'Mine'").pivot(index="realization", columns="user", values="rate")
    np.testing.assert_array_equal(own, mine)
    assert "/20" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_and_the_library_agree(command, tmp_path):
    sweep = command(
        "-m method=small_cells,user_centric,efficient radio.tx_power_dbm=10,20 channel=rayleigh network=L5K3M4 "
        "blocks=4 csi=pilots csi.coherence=100 realizations=8 seed=3 report.baseline=User-centric"
    )
    drops = {
        dbm: draw_channels("L5K3M4", 8, "rayleigh", blocks=4, seed=3, radio={"tx_power_dbm": dbm}) for dbm in (10, 20)
    }
    options = {"csi": {"mode": "pilots", "coherence": 100}, "seed": 3, "baseline": "User-centric"}
    found = compare(drops, ["small_cells", "user_centric", "efficient"], x="Power (dBm)", **options)
    loaded = load_comparison(sweep.folder, baseline="User-centric")
    found.save(tmp_path / "saved/here")
    assert list(found.table["Power (dBm)"]) == list(loaded.table["radio.tx_power_dbm"]) == [10, 20] * 3

    def assert_equal(columns, *frames):
        for frame in frames[1:]:
            assert_frame_equal(frames[0][columns], frame[columns], check_dtype=False, rtol=1e-9)

    assert_equal(["label", "x", "realization", "user", "rate"], found.user_rates, loaded.user_rates)
    for name, file, more in [
        ("table", "report.csv", []),
        ("differences", "report_differences.csv", ["baseline_label"]),
    ]:
        files = [pandas.read_csv(folder / file) for folder in (sweep.folder, tmp_path / "saved/here")]
        assert_equal(["label", *more, *FIGURES], getattr(found, name), getattr(loaded, name), *files)
    names = [{path.name for path in folder.glob("[rf]*")} for folder in (sweep.folder, tmp_path / "saved/here")]
    assert names[0] == names[1]


@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@sampled(3, 60, cases([*SCORED, *OTHERS[:1], "efficient"]), st.booleans())
def test_any_method_is_reported_as_it_is_solved(case, as_shared):
    solution = case.solve()
    own, shared = ({}, case.options) if as_shared else (case.options, {})
    found = compare({1: case.channels, 2: case.channels[1:]}, {"A": own, "B": own}, progress=False, **shared)
    first = found.user_rates.query("label == 'B' and x == 1")
    np.testing.assert_allclose(first.rate, solution.rates.flatten(), rtol=1e-9, atol=1e-12)
    assert found.table.power_w[0] == pytest.approx(float(solution.power_w.mean()))
    assert list(found.differences.difference) == [0, 0] and found.warnings == [] and "A" in found._repr_html_()


def test_a_copy_of_a_precoder_is_compared_fairly_or_with_a_warning():
    drops = draw_channels("L4K3M8", 6, "rayleigh", area_m=200, blocks=3)
    methods = {"Built-in": {"precoder": "l_mmse"}, "Copy": {"precoder": robust}}
    with pytest.warns(InputWarning, match='also got different beams ."Built-in" and "Copy"'):
        compare(drops, methods, csi="pilots")
    with warnings.catch_warnings(action="error"):
        fair = compare(drops, methods, csi="pilots", score="l_mmse")
    assert abs(fair.differences.difference[0]) < 1e-9 and not fair.notes


def test_shared_keywords_merge_with_a_methods_own_and_need_suit_only_one():
    def damped(channels, beams, effective, gain=1.0):
        return effective.mH * gain

    methods = {"Own": {"precoder": damped, "csi": {"length": 1}}, "Digital": "digital_local"}
    with pytest.warns(InputWarning) as said:
        found = compare(CHANNELS, methods, csi="pilots", inits=1, params={"gain": 2}, tolerance=0.1)
    assert [str(one.message)[:48] for one in said] == [
        "algo.tolerance has no effect on any of these met",
        "the methods do not run under the same conditions",
    ]
    alone = solve(CHANNELS, precoder=damped, csi={"mode": "pilots", "length": 1}, inits=1)
    assert found.table.sum_rate[0] == pytest.approx(float(alone.sum_rate.mean()))


def test_a_named_method_that_was_changed_says_so(tmp_path):
    (tmp_path / "mine.yaml").write_text("label: Mine\nalgo: refine\nprecoder: mrt")
    found = compare(CHANNELS, ["small_cells", tmp_path / "mine.yaml"], precoder="mrt")
    assert list(found.table.label) == ["Small cells (precoder=mrt)", "Mine"]


@pytest.mark.slow
def test_the_parameters_are_those_that_the_channels_and_the_keywords_tell(tmp_path):
    drops = draw_channels("L3K2M4", 3, "rayleigh", blocks=2)
    mask, book = torch.ones(3, 3, 2, dtype=torch.bool), dft_codebook(4, oversampling=2)
    methods = {"A": {"clusters": mask, "codebook": book}, "B": {"precoder": robust, "score": "zf"}}
    text = compare(drops, methods).save(tmp_path).with_name("report_parameters.tex").read_text(encoding="utf-8")
    for words in ("Bandwidth & 20 MHz", "drop & 2", "own.mask", "own beams", "robust", "beams scored by: ZF"):
        assert words in text
    assert not [word for word in ("Noise", "Carrier", "Channel model", "law") if word in text]


def test_a_fault_shows_before_the_other_methods_are_solved(monkeypatch):
    monkeypatch.setitem(cfbeam.search.catalog.SEARCHES, "refine", cfbeam.search.catalog.Search(pytest.fail))
    with pytest.raises(InputError, match="Mine: the answer of <lambda> has shape"):
        compare(CHANNELS, {"Slow": {"algo": "refine"}, "Mine": {"precoder": lambda channels, beams: beams}})
    with pytest.raises(InputError, match="Second: rate=hardening works from"):
        compare(CHANNELS, {"Slow": {"algo": "refine"}, "Second": {"rate": "hardening"}})


@pytest.mark.parametrize(
    ("channels", "methods", "options", "words"),
    [
        (CHANNELS, ["smal_cells"], {}, "did you mean small_cells"),
        (CHANNELS, [], {}, "no methods"),
        (CHANNELS, {"Mine": robust}, {}, r"Mine is given as a function.*dict\(precoder=mine\)"),
        (CHANNELS, [{"precoder": "zf"}], {}, "given as a dict"),
        (CHANNELS, {"Mine": {"precodr": "zf"}}, {}, "Mine: precodr .* did you mean precoder"),
        (CHANNELS, ["paper"], {"blocks": 3}, "give it to draw_channels"),
        (CHANNELS, ["paper"], {"keep_blocks": True}, "keeps no blocks"),
        (CHANNELS, ["paper"], {"x": "Power"}, "names the axis of a curve"),
        (CHANNELS, ["paper", "local"], {"baseline": "Local MSE"}, "did you mean Local MMSE"),
        (CHANNELS, ["paper"], {"width_in": 0}, "width_in=0"),
        (CHANNELS.h, ["paper"], {}, "wrap your array"),
        ([CHANNELS], ["paper"], {}, "a dictionary from each point"),
        ({}, ["paper"], {}, "is empty"),
    ],
)
def test_bad_input_is_refused(channels, methods, options, words):
    with pytest.raises(InputError, match=words):
        compare(channels, methods, **options)


@pytest.mark.slow
def test_loading_writes_nothing_and_outlives_the_folder(command, tmp_path):
    for shard in (0, 1):
        command(f"realizations=80 shards=2 shard={shard}", into=f"runs/{shard}")
    whole, before = command("realizations=80").summary, sorted(tmp_path.rglob("*"))
    found = load_comparison("runs")
    assert sorted(tmp_path.rglob("*")) == before
    (tmp_path / "runs/1/summary.json").unlink()
    with pytest.warns(InputWarning) as said:
        load_comparison("runs")
    assert "without results (1)" in str(said[0].message) and "shard 1 of 2 is missing" in str(said[1].message)
    with pytest.raises(InputError, match=r"no run in .* has results"):
        load_comparison("runs/1")
    shutil.rmtree("runs")
    with pytest.raises(InputError, match="is not a folder"):
        load_comparison("runs")
    (row,) = found.table.itertuples()
    assert (row.realizations, len(found.user_rates), len(found.differences)) == (80, 160, 0)
    assert row.user_rate_5th_percentile_ci95 == whole["user_rate_5th_percentile_ci95"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
def test_the_runs_of_every_release_load():
    stored = ROOT / "tests/stored"
    found = load_comparison(stored).table
    assert len(found) == len(list(stored.rglob("summary.json"))) and (found.sum_rate > 0).all()


@pytest.mark.slow
def test_importing_the_package_imports_no_tables_or_plots():
    heavy = {"pandas", "matplotlib", "hydra", "cfbeam.records", "cfbeam.reports"}
    program = f"import sys, cfbeam; assert 'compare' in dir(cfbeam); print({heavy} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
