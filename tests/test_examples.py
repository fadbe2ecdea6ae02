import re
import runpy
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas
import pytest
import torch
from helpers import figures_of

import cfbeam
from cfbeam import dft_codebook, draw_channels, solve

pytestmark = pytest.mark.slow  # Each runs an example or a page of the manual from end to end.

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def example(command, capsys, tmp_path, monkeypatch):
    """Run a script, and then the command in its docstring. Returns the rates that they print."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(EXAMPLES, tmp_path / "examples")

    def run(name):
        text = runpy.run_path(str(EXAMPLES / name), run_name="__main__")["__doc__"]
        rates = dict(re.findall(r"(.+): ([\d.]+) bit", capsys.readouterr().out))
        lines = re.findall(r"python -m cfbeam (.*)", text)
        return {name: float(rate) for name, rate in rates.items()}, [command(line) for line in lines]

    return run


def test_own_search(example):
    rates, (sweep,) = example("own_search.py")
    assert 0.9 < rates["mine"] / rates["the paper's"] < 1.1
    assert "strongest_beams" in (sweep.folder / "report_differences.csv").read_text()


def test_own_precoder(example):
    rates, _ = example("own_precoder.py")
    assert 1.1 * rates["MMSE, perfect"] < rates["mine, perfect"] <= rates["cooperative, perfect"]
    assert rates["mine, pilots"] < rates["cooperative, pilots"] < rates["MMSE, perfect"]


def test_the_search_follows_the_codebook_and_who_is_served():
    search, channels = runpy.run_path(str(EXAMPLES / "own_search.py"))["strongest_beams"], draw_channels("L4K4M16", 50)
    usual, finer, fewer = (
        solve(channels, search, **options)
        for options in ({}, {"codebook": dft_codebook(16, oversampling=4)}, {"rf": "naive"})
    )
    assert finer.sum_rate.mean() > usual.sum_rate.mean()
    assert fewer.sum_rate.mean() > solve(channels, "disjoint_linear_dl", rf="naive").sum_rate.mean()


@pytest.fixture
def in_examples(tmp_path, monkeypatch):
    """Stand in a copy of that folder."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    yield
    for name in ("mine", "own_power"):
        sys.modules.pop(name, None)


def test_the_tutorial(command, in_examples):
    pytest.importorskip("sionna")
    pages = [(EXAMPLES.parent / page).read_text(encoding="utf-8") for page in ("README.md", "docs/own-methods.md")]
    (line,) = {re.search(r"python -m cfbeam (-m method=.*)", page)[1] for page in pages}
    sweep = command(line.replace("L16K12M32", "L6K4M8"), "realizations=4")
    table = pandas.read_csv(sweep.folder / "report.csv")
    assert list(table.label.unique()) == ["Paper", "Small cells", "User-centric", "Digital, local", "Proposed"]
    assert len(table) == 15 and (table.energy_efficiency > 0).all()
    assert len(figures_of(sweep.folder)) == 9 and len((sweep.out + sweep.err).splitlines()) < 40
    assert "Coherence block & 200 symbols" in (sweep.folder / "report_parameters.tex").read_text(encoding="utf-8")
    own = command("method=proposed channel=umi channel.ap_positions=roofs.csv realizations=1 --config-dir mine")
    assert own.results["ap_positions"][0, 4].tolist() == [75, 95, 12]


def test_the_manuals_python():
    page = (EXAMPLES.parent / "docs/own-methods.md").read_text(encoding="utf-8")
    (code,) = (block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "compare(" in block)
    exec(code, names := {"cfbeam": cfbeam, "torch": torch})
    built_in, mine = names["found"].table.sum_rate
    assert mine == pytest.approx(built_in, rel=1e-9)


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The command sets it, and a notebook has its own.
    notebook = nbformat.read(EXAMPLES / "compare.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert (
        sum("image/png" in data for data in shown)
        == sum("Proposed</td>" in data.get("text/html", "") for data in shown)
        == 2
    )
    assert not any("Warning" in output.get("text", "") for output in outputs)
    gains = pandas.read_csv(tmp_path / "outputs/robust/report_differences.csv").query(
        "against_baseline and label == 'Proposed'"
    )
    assert list(gains.same_beams) == [1] * 3 and gains.difference.iloc[0] > gains.ci95.iloc[0]


def test_every_command_for_a_figure(command, in_examples, tmp_path, monkeypatch):
    pytest.importorskip("sionna")
    preset = tmp_path / "mine/experiment/street.yaml"
    preset.write_text(preset.read_text().replace("L16K12M32", "L4K4M16").replace("blocks: 20", "blocks: 2"))
    monkeypatch.setattr(sys, "argv", ["few_bits.py", "16"])
    runpy.run_path("few_bits.py")
    np.testing.assert_allclose(np.load("2-bit.npy") ** 4, 1, atol=1e-12)
    assert (np.load("3-bit.npy") * dft_codebook(16).numpy().conj()).real.min() > np.cos(np.pi / 8) / 4 - 1e-12

    axes, page = [], (EXAMPLES.parent / "docs/figures.md").read_text(encoding="utf-8")
    for line in re.findall(r"python -m cfbeam (.*)", page):
        sweep = command(re.sub(r"(=[\d.]+,[\d.]+),[\d.,]+", r"\1", line), "realizations=2")  # The first two points.
        figures = figures_of(sweep.folder)
        assert set(re.findall(r"report_(\w+)\.pdf", page)) <= figures.keys() and "same conditions" not in sweep.err
        axes.append(figures["sum_rate"].axes[0].get_xlabel().partition(" (")[0])
    assert axes == [
        *("Sum SE", "Number of users", "Number of APs", "Transmit power per AP", "Pilot length", "Price of power"),
        *("WMMSE iterations", "Antennas per AP", "Codebook"),
    ]


def test_the_commands_for_the_uplink(command):
    pytest.importorskip("sionna")
    page = (EXAMPLES.parent / "docs/uplink.md").read_text(encoding="utf-8")
    for line, runs in zip(re.findall(r"python -m cfbeam (.*)", page), (6, 2), strict=True):
        sweep = command(re.sub(r"realizations=\d+", "realizations=2", line))
        assert len(pandas.read_csv(sweep.folder / "report.csv")) == runs and "warning" not in sweep.err


def test_a_network_learns_a_power_rule_and_enters_a_sweep(command, in_examples):
    script = runpy.run_path("own_power.py")
    torch.manual_seed(0)
    torch.save(script["train"](steps=40).state_dict(), "own_power.pt")
    line = re.search(r"python -m cfbeam (.*)", script["__doc__"])[1]
    sweep = command(line.replace("realizations=100", "realizations=30").replace("blocks=20", "blocks=4"))
    gains = pandas.read_csv(sweep.folder / "report_differences.csv").query("against_baseline")
    assert list(gains.label) == ["Learned power"] * 3 and (gains.difference > gains.ci95).all()


def test_own_channels(example):
    rates, (run,) = example("own_channels.py")
    assert run.summary["sum_rate"]["mean"] == pytest.approx(rates["linear_ii_rate"], abs=0.005)
    assert rates["linear_ii_rate"] > rates["disjoint_linear_dl"]
