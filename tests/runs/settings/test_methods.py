"""Named methods, the user's own functions and their parameters, on the command line."""

import re
import sys

import numpy as np
import pandas
import pytest
import torch
import yaml
from helpers import assert_same_results

from cfbeam import Clusters, InputError, InputWarning, Solution, draw_channels, solve
from cfbeam.methods.files import CONF
from cfbeam.reports.style import label_style

SMALL = "network=L3K3M4 realizations=5"
IDEA = """
import torch
def precoder(channels, beams, effective, damping=1.0):
    gram = effective.mH @ effective * channels.stream_snr[:, :, :1, None]
    return torch.linalg.solve(gram + damping * torch.eye(3), effective.mH)
def greedy(channels, beams, effective):
    return 1e9 * effective.mH
def search(channels, codebook, serves):
    return (channels.h.conj() @ codebook).abs().argmax(-1)
def broken(channels, beams):
    return 1 / 0
"""
METHOD = "label: Größe $1\nalgo: refine\nprecoder: idea.precoder\npower:\n  name: fractional\n  exponent: 0.7\n"


@pytest.fixture(autouse=True)
def idea(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own/method").mkdir(parents=True)
    (tmp_path / "own/idea.py").write_text(IDEA)
    (tmp_path / "own/method/proposed.yaml").write_text(METHOD, encoding="utf-8")
    yield
    sys.modules.pop("idea", None)


@pytest.mark.parametrize(
    ("method", "line"),
    [
        ("paper", ""),
        ("disjoint", "algo=disjoint_linear_dl"),
        ("local", "algo=refine algo.bcc=none precoder=mmse power=fractional"),
        (
            "small_cells",
            "algo=refine algo.bcc=none precoder=mmse power=fractional clusters=user_centric clusters.aps=1",
        ),
        (
            "user_centric clusters.aps=2 algo=linear_ii_rate",
            "algo.bcc=none precoder=mmse power=fractional clusters=user_centric clusters.aps=2",
        ),
        ("digital_local", "rf=digital precoder=l_mmse power=fractional"),
        ("digital_central", "rf=digital precoder=p_mmse clusters=user_centric"),
        ("cooperative", "algo=refine precoder=cooperative cooperative.power=ap"),
    ],
)
def test_a_method_is_its_settings_and_the_command_line_wins(command, method, line):
    named = command(f"{SMALL} method={method}")
    assert "no effect" not in named.err
    assert_same_results(named.results, command(f"{SMALL} {line}").results)


@pytest.mark.parametrize(
    "data",
    [
        METHOD.encode("utf-8-sig"),
        METHOD.replace("\n", "\r\n").encode("utf-16"),
        METHOD.replace("  ", "\t").encode("cp1252"),
    ],
)
def test_a_method_reads_the_same_however_it_is_saved(command, tmp_path, data):
    (tmp_path / "own/method/other.yaml").write_bytes(data)
    usual, other = (command(f"{SMALL} method={name} --config-dir own") for name in ("proposed", "other"))
    assert_same_results(other.results, usual.results)
    assert other.summary["settings"]["label"] == "Größe $1" and other.summary["settings"]["power"]["exponent"] == 0.7


@pytest.mark.slow
@pytest.mark.drawn
def test_a_parameter_is_swept_beside_baselines_that_do_not_take_it(command):
    sweep = command(f"-m {SMALL} method=paper,proposed params.damping=1,1000 report.baseline=Paper --config-dir own")
    table = pandas.read_csv(sweep.folder / "report.csv")
    assert list(table.label) == ["Paper"] * 2 + ["Größe $1"] * 2 and list(table.users) == [3] * 4
    assert table.sum_rate[0] == table.sum_rate[1] and table.sum_rate[2] != table.sum_rate[3]
    assert (table[["energy_efficiency_ci95", "power_w_ci95"]] > 0).all(axis=None)
    assert table.user_rate_5th_percentile_ci95.isna().all()  # Five realizations are too few for it.
    gaps = pandas.read_csv(sweep.folder / "report_differences.csv").query("against_baseline")
    assert list(gaps.difference) == pytest.approx(list(table.sum_rate[2:] - table.sum_rate[0]))
    assert set(gaps.baseline_label) == {"Paper"}
    assert list(sweep.folder.glob("*.pdf"))
    for path in sweep.folder.glob("*.pdf"):
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", path.read_bytes())[1]) == 3.5 * 72


def test_a_label_has_one_look_and_the_usual_ones_differ_in_grey():
    assert label_style("Proposed")["marker"] == "s"  # In any process, and beside any others.
    labels = ["Paper", "Small cells", "User-centric", "Digital, local", "Digital, central", "Local MMSE", "Cooperative"]
    assert len({label_style(label)["marker"] for label in labels}) == len(labels)


def test_what_a_function_may_not_do(command, refused, tmp_path):
    line = f"{SMALL} --config-dir own"
    refused(f"method=proposed params.dampin=2 {line}", "params.dampin", "damping")
    refused(f"params.damping=2 {line}", "no function")
    refused(f"-m method=paper,local params.damping=1,2 {line}", "no function")
    assert "times an AP's power" in command(f"precoder=idea.greedy normalize=none {line}", code=2).err
    with pytest.raises(ZeroDivisionError):
        command(f"precoder=idea.broken {line}")
    command(f"method=proposed {line}", into="kept")
    (tmp_path / "own/idea.py").write_text(IDEA + "# Edited.")
    assert "another precoder file" in command(f"method=proposed {line}", into="kept", code=2).err


def test_a_precoder_sees_only_the_estimate_and_may_share_the_power_out():
    channels, seen = draw_channels("L3K3M4", 5), []

    def matched(channels, beams, effective):
        seen.append(channels.h)
        return effective.mH

    honest = solve(channels, "disjoint_linear_dl", matched, csi="pilots")
    assert torch.equal(torch.cat(seen), honest.h_estimate) and not torch.equal(honest.h_estimate, channels.h)
    torch.testing.assert_close(honest.rates, solve(channels, "disjoint_linear_dl", "mrt", csi="pilots").rates)
    norms = solve(channels, precoder=matched, normalize="ap").precoders.abs().square().sum(-2)
    assert norms.std() > 0.3
    torch.testing.assert_close(norms.mean(-1), torch.ones_like(norms[..., 0]))


def test_a_runs_folder_as_a_solution(command):
    loaded = Solution.load(command(f"{SMALL} clusters=dcc csi.length=1 save_precoders=true").folder)
    assert loaded.precoders.shape == (5, 3, 3, 3) and torch.equal(loaded.serves, loaded.beams >= 0)
    with pytest.raises(InputError, match="save_precoders=true"):
        Solution.load(command(SMALL).folder)


def test_a_report_counts_the_jobs_of_the_sweepers_own_parameters(command, tmp_path):
    (tmp_path / "own/experiment").mkdir()
    (tmp_path / "own/experiment/grid.yaml").write_text(
        "# @package _global_\nhydra:\n  sweeper:\n    params:\n      seed: 1,2,3\n"
    )
    sweep = command(f"-m {SMALL} +experiment=grid --config-dir own", into="sweep")
    (sweep.folder / "2").rename(tmp_path / "elsewhere")
    table = pandas.read_csv(command("task=report path=sweep").folder / "report.csv")
    assert list(table.state) == ["finished", "finished", "unfinished"] and np.isnan(table.sum_rate[2])


def own_file(tmp_path, name, text):
    (tmp_path / "own" / name).parent.mkdir(exist_ok=True)
    (tmp_path / "own" / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "network", "distance"),
    [
        ("", "L5K2M8", 50),
        ("network=L6K4M8", "L6K4M8", 50),
        ("network=L4K4M4 network.users=3", "L4K3M4", 50),
        ("network=cell channel=near", "L2K2M8", 20),
    ],
)
def test_a_typed_choice_wins_over_a_methods_file(command, tmp_path, line, network, distance):
    own_file(tmp_path, "method/sized.yaml", "network: {aps: 5}\nchannel.distance_m: 50\nrealizations: 2\n")
    own_file(tmp_path, "network/cell.yaml", "aps: 2\n")
    own_file(tmp_path, "channel/near.yaml", "distance_m: 20\n")
    run = command(f"method=sized {line} --config-dir own")
    settings = run.summary["settings"]
    assert (settings["network"]["name"], settings["channel"]["distance_m"], run.err) == (network, distance, "")
    assert f"  aps: {network[1]}\n" in command(f"method=sized {line} --config-dir own --cfg job").out


@pytest.mark.parametrize(
    ("line", "distance", "noted"),
    [
        ("method=near channel=wide", [10, 200], True),
        ("method=built_on channel=paper", [95, 105], True),
        ("method=near channel=wide channel.distance_m=70", 70, False),
        ("method=near_and_wide channel=wide", 50, False),
    ],
)
def test_so_does_a_typed_built_in_preset(command, tmp_path, line, distance, noted):
    own_file(tmp_path, "method/near.yaml", "channel.distance_m: 50\nrealizations: 2\n")
    own_file(tmp_path, "method/built_on.yaml", "defaults: [near]")
    own_file(tmp_path, "method/near_and_wide.yaml", "defaults: [near]\nchannel: wide")
    run = command(f"{line} --config-dir own")
    assert run.summary["settings"]["channel"]["distance_m"] == distance
    assert ("channel.distance_m in method/" in run.err and "gives way" in run.err) == noted
    assert yaml.safe_load(command(f"{line} --config-dir own --cfg job").out)["channel"]["distance_m"] == distance


def test_a_methods_value_stays_where_the_typed_preset_has_none(command, tmp_path):
    pytest.importorskip("sionna")
    own_file(tmp_path, "method/dense.yaml", "channel.area_m: 80")
    run = command("method=dense channel=umi network=L1K1M2 realizations=1 --config-dir own")
    assert run.summary["settings"]["channel"]["area_m"] == 80


@pytest.mark.parametrize(
    ("name", "text", "key"),
    [
        ("method/idle", "clusters: {aps: 4}", "clusters.aps"),
        ("method/idle", "algo: refine\nrf: digital", "algo"),
        ("rf/idle", "chains: 3", "rf.chains"),
        ("experiment/idle", "# @package _global_\ncsi: {length: 1}", "csi.length"),
    ],
)
def test_an_idle_key_in_a_users_file_gets_a_note(command, tmp_path, name, text, key):
    own_file(tmp_path, f"{name}.yaml", text)
    run = command(f"{SMALL} +{name.replace('/', '=')} --config-dir own")
    assert run.err == f"note: {key} in {name}.yaml has no effect with these settings\n"


def test_a_power_in_a_users_file_counts_as_given(command, tmp_path):
    channels = draw_channels("L2K2M4", 2)
    np.savez(tmp_path / "h", h=channels.h, stream_snr=1e11)
    own_file(tmp_path, "method/low.yaml", "radio: {tx_power_dbm: 43}\nnetwork: {aps: 5, realizations: 1}")
    said = command("method=low channel=file channel.path=h.npz --config-dir own").err
    assert "warning" not in said and "in place of L5K2M8 from method/low.yaml" in said
    assert "network.realizations in method/low.yaml has no effect" in said


def test_a_sweep_that_a_file_asks_for_is_one_like_any_other(command, tmp_path):
    grid = "hydra: {mode: MULTIRUN, sweep: {dir: swept}, sweeper: {params: {network: 'L2K2M4,L0K2M4'}}}"
    own_file(tmp_path, "experiment/grid.yaml", f"# @package _global_\nnetwork: {{aps: 5}}\n{grid}")
    command("+experiment=grid realizations=2 label=a,b --config-dir own", code=1)
    table = pandas.read_csv(tmp_path / "swept/report.csv")
    assert list(table.state) == ["finished"] * 2 + ["failed"] * 2 and list(table.aps[:2]) == [2, 2]


@pytest.mark.parametrize("method", sorted(path.stem for path in (CONF / "method").glob("*.yaml")))
@pytest.mark.filterwarnings("error")
def test_the_library_has_the_commands_methods(command, method):
    blocks = 100 if method == "fair" else None
    solution = solve(draw_channels("L5K3M4", 5, blocks=blocks), method=method, csi="pilots")
    run = command(f"network=L5K3M4 realizations=5 method={method} csi=pilots blocks={blocks or 'null'}")
    assert_same_results(
        {name: getattr(solution, name).numpy() for name in ("beams", "rates", "power_w")},
        {name: run.results[name] for name in ("beams", "rates", "power_w")},
    )


@pytest.mark.parametrize(
    ("keywords", "line"),
    [
        ({"algo": "linear_ii_rate", "precoder": "zf"}, "algo=linear_ii_rate precoder=zf"),  # Although the defaults.
        ({"bcc": "full", "power": "equal"}, "algo.bcc=full power=equal"),
        ({"clusters": "user_centric"}, "clusters=user_centric"),
        ({"clusters": Clusters("user_centric")}, "clusters=user_centric"),
        ({"clusters": Clusters(aps=4)}, "clusters.aps=4"),
        ({"clusters": {"aps": 2}}, "clusters.aps=2"),
        ({"clusters": "all"}, "clusters=all"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_arguments_win_over_a_method(command, keywords, line):
    solution = solve(draw_channels("L3K3M4", 5), method="small_cells", **keywords)
    np.testing.assert_array_equal(solution.rates, command(f"{SMALL} method=small_cells {line}").results["rates"])


@pytest.mark.parametrize(
    "text",
    [
        METHOD + "params: {damping: 30}",
        "defaults: [user_centric]\nclusters.aps: 2\nprecoder: lp_mmse\ncodebook.oversampling: 2",
        "defaults: [proposed, {override /rf: naive}]\npower.exponent: 1e-1",
        "algo: idea.search\nenergy: {ap_w: 3}",
        "algo.function: idea.search\ncodebook.path: beams.npy",
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_library_reads_a_users_method_as_the_command_does(command, tmp_path, text):
    own_file(tmp_path, "method/other.yaml", text)
    np.save(tmp_path / "beams.npy", draw_channels("L3K3M4", 1).h.flatten(0, 2).T)
    solution = solve(draw_channels("L3K3M4", 5), method=tmp_path / "own/method/other.yaml")
    run = command(f"{SMALL} method=other --config-dir own")
    np.testing.assert_array_equal(solution.rates, run.results["rates"])
    np.testing.assert_array_equal(solution.power_w, run.results["power_w"])


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("radio.tx_power_dbm: 53", InputWarning, "radio.tx_power_dbm in .* has no effect here"),
        ("clusters.aps: 2", InputWarning, "clusters.aps has no effect"),
        ("label: Not saved yet", InputWarning, "is the default one"),
        ("precodr: mmse", InputError, "did you mean precoder"),
        ("clusters: {name: user_centric, ap: 2}", InputError, "did you mean clusters.aps"),
        ("params.damping: 2", InputError, "no function"),
        ("defaults: [other]", InputError, "builds on itself"),
        ("algo:refine", InputError, "holds no settings"),
    ],
)
def test_the_library_passes_over_nothing_in_a_method(tmp_path, text, kind, words):
    own_file(tmp_path, "method/other.yaml", text)
    with (pytest.warns if kind is InputWarning else pytest.raises)(kind, match=words):
        solve(draw_channels("L3K3M4", 5), method=str(tmp_path / "own/method/other.yaml"))
