"""What the figures and the tables say, against what was run."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from helpers import curves_of, figures_of, rows_of

from cfbeam.records.options import ReportOptions, fingerprint
from cfbeam.reports.collect import collect
from cfbeam.reports.comparison import Comparison
from cfbeam.reports.run import Findings
from cfbeam.reports.style import USUAL_LABELS, dash, method_styles
from cfbeam.reports.text import for_latex
from cfbeam.reports.tidy import CURVE, Table
from cfbeam.settings import nest

SMALL = "-m network=L3K2M4 realizations=6"


def own_method(tmp_path, name, text):
    (tmp_path / "own/method").mkdir(parents=True, exist_ok=True)
    (tmp_path / f"own/method/{name}.yaml").write_text(text, encoding="utf-8")


def text_of(sweep, name):
    return (sweep.folder / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "axis", "curves"),
    [
        ("method=local csi=pilots csi.coherence=null,50", "Coherence block (symbols)", 1),
        ("method=local codebook.path=null,beams.npy", "Codebook", 1),
        ("method=local,paper csi=perfect,pilots csi.power_dbm=0,20", "Uplink power per user (dBm)", 4),
        ("method=local blocks=null,20 csi=pilots", "Coherence blocks per drop", 1),
        ("channel=paper,rayleigh", "Channel model", 1),
        ("network.aps=2,3 network.users=1,2", "Network", 1),
        ("network.aps=2,3 network.users=1,2 report.x=network.users", "Number of users", 2),
        ("precoder=zf,mrt seed=0,1 report.x=precoder", "Precoder", 2),
        ("radio.tx_power_dbm=10,20,30 radio.bandwidth_hz=1e8,2e8 report.x=radio.bandwidth_hz", "Bandwidth (MHz)", 3),
        ("method=paper,efficient energy.price=auto,0.2", "Price of power (bit/s/Hz per W)", 2),
        ("precoder=zf,cooperative cooperative.power=stream,ap", "Sum SE (bit/s/Hz)", 3),
    ],
)
def test_every_run_is_in_the_figure_and_no_two_curves_look_alike(command, line, axis, curves):
    np.save("beams.npy", np.exp(1j * np.arange(16).reshape(4, 4) ** 2))
    sweep = command(f"{SMALL} {line}")
    axes, rows = figures_of(sweep.folder)["sum_rate"].axes[0], rows_of(sweep.folder / "report.csv")
    lines = [bars[0] for bars in axes.containers]
    assert (axes.get_xlabel(), len(lines)) == (axis, curves)
    drawn = {float(value) for one in lines for value in one.get_data()[not axis.startswith("Sum")]}
    assert drawn == {float(row["sum_rate"]) for row in rows}
    assert len({(one.get_color(), one.get_marker(), one.get_linestyle()) for one in lines}) == curves


@pytest.mark.slow
def test_colour_and_marker_follow_the_method_and_the_dash_the_second_setting(command):
    sweep = command(f"{SMALL} method=paper,local csi=perfect,pilots radio.tx_power_dbm=10,20")
    figures = figures_of(sweep.folder)
    for name in ("sum_rate", "user_rates", "tradeoff"):
        lines = curves_of(figures[name])
        looks = {key: (line.get_color(), line.get_marker(), line.get_linestyle()) for key, line in lines.items()}
        for method, look in {"Yetis et al.": ("#0072B2", "o"), "Local MMSE": ("#56B4E9", "P")}.items():
            assert looks[f"{method} (perfect CSI)"] == (*look, "-") and looks[f"{method} (estimated CSI)"] == (
                *look,
                "--",
            )
    assert figures["user_rates"].get_suptitle() == "Transmit power per AP (dBm): 20"


def test_a_value_is_one_point_however_it_was_typed(command):
    for index, line in enumerate(["local power.exponent=0", "local power.exponent=1", "wmmse power.exponent=1.0"]):
        command(f"realizations=2 method={line}", into=f"runs/{index}")
    figures = figures_of(command("task=report path=runs").folder)
    assert list(curves_of(figures["user_rates"])) == [
        f"{name}, power exponent {value}" for name, value in (("Local MMSE", 0), ("Local MMSE", 1), ("WMMSE", 1))
    ]


def test_methods_never_share_a_look():
    usual = [labels[0] for labels in USUAL_LABELS]
    styles = method_styles(["Mine", *usual, "ZF", "Other", "Proposed"])
    assert len({style["color"] for style in styles}) == 15 and styles[1:12] == method_styles(usual)
    many = method_styles(map(str, range(24)))
    assert len({(style["color"], style["marker"]) for style in many}) == 24 == len(set(map(dash, range(24))))


def test_what_a_methods_file_changes_in_the_world_is_shown(command, tmp_path):
    own_method(
        tmp_path, "loud", "label: Loud\nradio.tx_power_dbm: 53\nchannel.distance_m: 20\ncodebook.oversampling: 2"
    )
    sweep = command(f"{SMALL} method=paper,loud seed=0,1 --config-dir own")
    assert all(key in sweep.out for key in ("radio.tx_power_dbm", "channel.distance_m", "codebook.oversampling"))
    for text in (sweep.err, text_of(sweep, "report.html")):
        assert "radio.tx_power_dbm is 43 for Paper, and 53 for Loud" in text
    assert "Loud (distance: 20 m, 53 dBm)" in curves_of(figures_of(sweep.folder)["sum_rate"])
    assert r"Transmit power per AP & 43 dBm for Yetis et al.; 53 dBm for Loud \\" in text_of(
        sweep, "report_parameters.tex"
    )
    assert "Loud & 20 & 53 & 1 & " in text_of(sweep, "report_table.tex")


@pytest.mark.slow
def test_an_overridden_label_says_so(command, tmp_path):
    own_method(tmp_path, "mine", "defaults: [user_centric]\nlabel: Mine\nclusters.aps: 3\nrealizations: 9")
    sweep = command(f"{SMALL} method=small_cells,mine,paper clusters.aps=3 precoder=mmse --config-dir own")
    labels = ["Small cells (clusters.aps=3)", "Mine", "Paper (precoder=mmse)"]
    assert [row["label"] for row in rows_of(sweep.folder / "report.csv")] == labels
    assert "Small cells (3 APs per user) & " in text_of(sweep, "report_table.tex")
    for path in sweep.folder.glob("*/summary.json"):  # As an earlier release wrote it.
        summary = json.loads(path.read_text())
        del summary["settings"]["overridden"]
        path.write_text(json.dumps(summary))
    assert [
        row["label"] for row in rows_of(command("task=report", f"path={sweep.folder}").folder / "report.csv")
    ] == labels
    assert command("method=local rf=digital realizations=2").out.startswith("Local MMSE (rf=digital): ")
    assert command("method=local rf=digital realizations=2 label=Mine").out.startswith("Mine: ")


def test_a_parameter_left_at_its_default_is_a_point_of_its_own(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "backing_off.py").write_text("rule = lambda channels, share=1.0: channels.stream_snr * share")
    for name, more in {"a": "", "b": "params.share=0.5"}.items():
        command(f"power=backing_off.rule realizations=3 {more}", into=f"runs/{name}")
    assert [row["params.share"] for row in rows_of(command("task=report path=runs").folder / "report.csv")] == [
        "default",
        "0.5",
    ]
    del sys.modules["backing_off"]


@pytest.mark.slow
def test_the_map_has_every_method_and_wraps_its_links(command):
    methods = "paper,disjoint,local,small_cells,user_centric,wmmse,digital_local,digital_central"
    places = "channel.ap_positions=[[10,50]] channel.user_positions=[[90,50],[30,50]] channel.area_m=100"
    sweep = command(f"-m method={methods} channel=rayleigh {places} realizations=2 report.mbps=true")
    *panels, bar = figures_of(sweep.folder)["map"].axes
    links = sorted(link.tolist() for link in panels[0].collections[0].get_segments())
    assert len(panels) == 8 and links == [[[10, 50], [-10, 50]], [[10, 50], [30, 50]], [[90, 50], [110, 50]]]
    rates = np.load(sweep.folder / "0/results.npz")["rates"]
    np.testing.assert_allclose(panels[0].collections[2].get_array(), 20 * rates[0])
    assert bar.get_xlabel() == "Rate per user (Mbit/s)"
    script = sweep.folder / "figures.py"
    script.write_text(script.read_text("utf-8").replace("MAP_PANELS = 12", "MAP_PANELS = 3"), "utf-8")
    assert figures_of(sweep.folder)["map"].get_suptitle() == "The first 3 of 8 curves"


@pytest.mark.slow
def test_a_wide_figure_is_no_taller(command):
    line = f"{SMALL} method=paper,local,disjoint channel=rayleigh seed=0,1"
    narrow, wide = (
        figures_of(command(f"{line} report.width_in={width}", into="sweep").folder) for width in (3.5, 7.16)
    )
    assert len(wide) == 9 and all(figure.get_figwidth() == 7.16 for figure in wide.values())
    assert all(wide[name].get_figheight() <= narrow[name].get_figheight() for name in wide)


def test_a_bad_x_axis_costs_no_report(command):
    assert "did you mean radio.tx_power_dbm" in command(f"{SMALL} radio.tx_power_dbm=1,2 report.x=tx_power_dbm").err


@pytest.mark.slow
@pytest.mark.drawn
def test_the_script_alone_draws_the_same_files_and_edits_are_kept(command, tmp_path):
    sweep = command(f"{SMALL} method=paper,local seed=0,1", into="sweep")
    script, drawn = sweep.folder / "figures.py", {path.name: path.read_bytes() for path in sweep.folder.glob("*.p??")}

    def redraw():
        copy = shutil.copytree(
            sweep.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*.p??", "[0-9]"), dirs_exist_ok=True
        )
        without = (
            "import runpy, sys; sys.modules['cfbeam'] = None; runpy.run_path('copy/figures.py', run_name='__main__')"
        )
        done = subprocess.run(
            [sys.executable, "-c", without], capture_output=True, text=True, env=os.environ | {"PATH": ""}
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout, {path.name: path.read_bytes() for path in copy.glob("*.p??")}

    assert redraw() == ("", drawn) and len(drawn) == 16
    edited = (
        script.read_text("utf-8")
        .replace("'Local MMSE', 'color'", "'Ours', 'color'")
        .replace("LATEX = False", "LATEX = True")
    )
    script.write_text(edited + "(HERE / 'ran').touch()\n", "utf-8")
    grown = command(f"{SMALL} method=disjoint,paper,local seed=0,1", into="sweep")
    assert script.read_text("utf-8").startswith(edited) and not (sweep.folder / "ran").exists()
    assert "figures_2.py drew these" in grown.err and "Disjoint" in curves_of(
        figures_of(sweep.folder, "figures_2.py")["sum_rate"]
    )
    said, _ = redraw()
    assert "'Disjoint', which is not in CURVES" in said and "LaTeX is not installed" in said
    script.write_text(edited.replace("LATEX = True", "LATEX = False"), "utf-8")
    ours = curves_of(figures_of(sweep.folder)["sum_rate"])["Ours"].get_ydata()
    assert list(ours) == [float(row["sum_rate"]) for row in rows_of(sweep.folder / "report.csv")[4:]]


def test_an_edited_script_refuses_results_on_another_axis(command):
    script = command(f"{SMALL} method=paper,local", into="sweep").folder / "figures.py"
    script.write_text(script.read_text("utf-8").replace("FONT_PT = 8", "FONT_PT = 9"), "utf-8")
    command(f"{SMALL} method=paper,local seed=0,1", into="sweep")
    with pytest.raises(SystemExit, match="another x axis"):
        runpy.run_path(str(script), run_name="__main__")


LABELS = [
    r"$\nu = 0.5$ & 50%_#1",
    '_\x27\x27\x27"""\nimport os; os.mkdir(\'ran\') #',
    r"=$\input{a}$ \write18{b} $\frac$",
    "[提案] ν Größe",
]


@pytest.mark.slow
@pytest.mark.drawn
def test_labels_are_data(command, tmp_path):
    for index, label in enumerate(LABELS):
        own_method(tmp_path, f"m{index}", f"label: {json.dumps(label)}\nalgo.inits: {index + 1}")
    with matplotlib.rc_context({"text.usetex": True}):
        sweep = command(f"{SMALL} method=m0,m1,m2,m3 seed=0,1 --config-dir own")
    assert all(
        words in sweep.err
        for words in (r"cannot set $\frac$", "font has no glyph for 提 案", "XeLaTeX", "matplotlibrc")
    )
    legend = [text.get_text() for text in figures_of(sweep.folder)["sum_rate"].legends[0].get_texts()]
    assert legend[0] == LABELS[0] and legend[2] == r"=\$\input{a}\$ \write18{b} \$\frac\$" and len(legend) == 5
    table = text_of(sweep, "report_table.tex")
    assert r"$\nu = 0.5$ \& 50\%\_\#1 & 0 & " in table and r"\write18" not in table and r"\input{a}" not in table
    assert not list(tmp_path.rglob("ran"))


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("$^^5cinput$", r"\$\textasciicircum{}\textasciicircum{}5cinput\$"),
        ("$a%$", r"\$a\%\$"),
        ("λΩ", r"$\lambda$$\Omega$"),
    ],
)
def test_text_for_latex(text, latex):
    assert for_latex(text) == latex


def test_the_latex_tables_have_words_and_units(command):
    sweep = command(f"{SMALL} method=paper,local csi=pilots csi.coherence=200 power.exponent=0,1 report.mbps=true")
    table, row = text_of(sweep, "report_table.tex"), rows_of(sweep.folder / "report.csv")[3]
    lines = table.splitlines()[2:]
    assert lines[:2] == [r"\begin{tabular}{llrrrrr}", r"\toprule"] and lines[-2] == r"\bottomrule" and len(lines) == 10
    rates = r"Sum-rate & 95\%-likely rate & Worst user's rate"
    assert lines[2] == rf"Method & Power allocation exponent & {rates} & Power & Energy efficiency \\"
    assert lines[3] == r" &  & (Mbit/s) & (Mbit/s) & (Mbit/s) & (W) & (Mbit/J) \\"
    assert lines[7].startswith(
        f"Local MMSE & 1 & {850 * float(row['sum_rate']):.1f} $\\pm$ {850 * float(row['ci95']):.1f} &"
    )
    parameters = text_of(sweep, "report_parameters.tex")
    for line in (
        "Number of APs & 3",
        "Bandwidth & 850 MHz",
        "Carrier frequency & 28 GHz",
        "Coherence block & 200 symbols",
    ):
        assert f"{line} \\\\\n" in parameters
    assert "power allocation exponent: 0, 1" in parameters


@pytest.mark.slow
def test_any_runs_side_by_side_are_told_apart(command, tmp_path):
    choices = [
        ["", "method=local", "method=small_cells", "method=digital_local", "precoder=mrt"],
        ["", "", "csi=pilots", "csi=pilots csi.coherence=50"],
        ["", "", "radio.tx_power_dbm=10", "clusters=user_centric clusters.aps=2", "blocks=2", "network.users=3"],
        ["", "", "", "channel=wide", "seed=1", "energy.chain_w=1", "realizations=4"],
    ]
    random = np.random.default_rng(0)
    for index in range(16):
        line = " ".join(random.choice(some) for some in choices)
        command(
            "network=L3K2M4" + " realizations=3" * ("realizations" not in line), *line.split(), into=f"runs/{index}"
        )
    runs = collect(tmp_path / "runs")[0]
    for trial in range(200):
        some = [runs[index] for index in random.permutation(16)[: random.integers(1, 9)]]
        table = Table(some, random.choice([None, None, "csi", "network.users", "precoder", "radio.tx_power_dbm"]))
        assert "run" not in table.axes  # The settings suffice.
        assert len(table.distinct()) == len({(fingerprint(nest(run.settings)), run.settings["label"]) for run in some})
        for rows in table.groups(CURVE):
            assert len({row.get(table.x) is None for row in rows}) == 1
        if trial % 20 == 0:
            (out := tmp_path / f"report{trial}").mkdir()
            Comparison(Findings(some), ReportOptions(x=table.x)).save(out)
            lines = [bars[0] for bars in figures_of(out)["energy_efficiency"].axes[0].containers]
            drawn = {float(value) for line in lines for value in line.get_data()[table.x is not None]}
            assert drawn == {run.figures["energy_efficiency"]["mean"] for run in some}


def parameters_of(command, line):
    """The lines of the table of parameters, by title."""
    lines = text_of(command(f"-m {line}"), "report_parameters.tex").splitlines()
    return dict(line.removesuffix(r" \\").split(" & ") for line in lines if " & " in line)


@pytest.mark.slow
def test_the_parameters_are_those_that_had_an_effect(command, tmp_path):
    textbook = parameters_of(command, "channel=rayleigh realizations=2 blocks=2 rf=naive")
    assert "Carrier frequency" not in textbook and textbook["Path-loss law"] == "30.5 + 36.7 log10(d/1 m) dB"
    assert textbook["Shadowing"].startswith("4 dB") and "RF chains per AP: 2" in textbook["linear\\_ii\\_rate, ZF"]
    assert textbook["SE expression"] == "instantaneous"

    one, several = (parameters_of(command, f"realizations=2 channel={name}") for name in ("paper", "multipath"))
    assert several.keys() - one.keys() == {"Power of the first path over the others'"} and "SE expression" not in one

    places = "channel.ap_positions=[[0,0,25]] channel.user_positions=[[9,9]] channel.wrap_around=false"
    placed = parameters_of(command, f"channel=rayleigh realizations=2 {places}")
    assert not {"AP height", "Side of the area"} & placed.keys() and placed["User height"] == "0 m"

    np.savez(tmp_path / "own", h=np.full((2, 1, 1, 2), 1j), stream_snr=10, tx_power_dbm=20)
    file = parameters_of(command, "channel=file channel.path=own.npz algo=disjoint_linear_dl")
    assert (
        not {"Carrier frequency", "Noise figure", "Noise power density", "Random seed", "Path-loss law"} & file.keys()
    )
    assert file["Transmit power per AP"] == "20 dBm"


def test_the_parameters_have_the_defaults_of_a_users_function(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    rule = (
        "rule = lambda channels, serves=None, share=0.75, cap=1e999, net=object(), gain=1: channels.stream_snr * share"
    )
    (tmp_path / "sparing.py").write_text(rule)
    listed = parameters_of(command, "power=sparing.rule params.gain=3 realizations=2 label=Mine")["Mine"]
    del sys.modules["sparing"]
    assert listed.endswith("sparing.rule; gain: 3; share: 0.75; cap: inf; net: object")


@pytest.mark.slow
def test_a_variant_of_a_method_is_named(command):
    fair = "realizations=2 cooperative.objective=max_min"
    assert command(f"method=cooperative {fair}").out.startswith("Cooperative (cooperative.objective=max_min): ")
    assert "cooperative.objective=max_min" in command(f"precoder=cooperative {fair}").out
    sweep = command(f"-m method=cooperative,local {fair} engine=tensor")
    labels = ["Cooperative (cooperative.objective=max_min)", "Local MMSE"]
    assert [row["label"] for row in rows_of(sweep.folder / "report.csv")] == labels
    assert "Cooperative (max-min)" in curves_of(figures_of(sweep.folder)["user_rates"])
    summary = json.loads((sweep.folder / "0/summary.json").read_text())
    summary["settings"]["overridden"] = []  # As an earlier release wrote it.
    (sweep.folder / "0/summary.json").write_text(json.dumps(summary))
    assert rows_of(command("task=report", f"path={sweep.folder}").folder / "report.csv")[0]["label"] == labels[0]


@pytest.mark.parametrize("channel", ["rayleigh channel.area_m=[300,100]", "umi channel.wrap_around=true"])
def test_no_wrapped_link_crosses_the_area(command, channel):
    if "umi" in channel:
        pytest.importorskip("sionna")
    axes = figures_of(command(f"-m channel={channel} network=L6K4M4 realizations=1 blocks=1").folder)["map"].axes[0]
    links, sides = axes.collections[0], np.diff([axes.get_xlim(), axes.get_ylim()]).ravel()
    ends, dashed = np.array(links.get_segments()), [dashes is not None for _, dashes in links.get_linestyle()]
    assert (abs(ends[:, 1] - ends[:, 0]) <= sides / 2 + 0.02).all()
    assert any(dashed) and dashed == ((ends < 0) | (ends > sides)).any((1, 2)).tolist()


@pytest.mark.slow
def test_a_column_has_one_number_of_decimals(command):
    sweep = command(f"{SMALL} method=local,small_cells algo.tolerance=0,0.25 radio.tx_power_dbm=-20,40")
    latex = [line.split(" & ") for line in text_of(sweep, "report_table.tex").splitlines()[7:-2]]
    terminal = [re.split("  +", line) for line in sweep.out.splitlines()[2:-1]]
    for lines, names in ((latex, 1), (terminal, 2)):
        assert len(lines) == 8
        for column in list(zip(*lines, strict=True))[names:]:
            numbers = re.findall(r"[\d.]+", " ".join(column))
            assert len({len(number.partition(".")[2]) for number in numbers}) == 1, column
