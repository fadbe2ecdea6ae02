import re
import runpy
import shutil
import sys
from pathlib import Path

import pandas
import pytest

from cfbeam import dft_codebook, draw_channels, solve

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


def test_the_tutorial(command, tmp_path, monkeypatch):
    pytest.importorskip("sionna")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    pages = [(EXAMPLES.parent / page).read_text(encoding="utf-8") for page in ("README.md", "docs/own-methods.md")]
    (line,) = {re.search(r"python -m cfbeam (-m method=.*)", page)[1] for page in pages}
    sweep = command(line.replace("L16K12M32", "L6K4M8"), "realizations=4")
    table = pandas.read_csv(sweep.folder / "report.csv")
    assert list(table.label.unique()) == ["Paper", "Small cells", "User-centric", "Digital, local", "Proposed"]
    assert len(table) == 15 and (table.energy_efficiency > 0).all()
    assert len(list(sweep.folder.glob("*.pdf"))) == 8
    del sys.modules["mine"]


def test_own_channels(example):
    rates, (run,) = example("own_channels.py")
    assert run.summary["sum_rate"]["mean"] == pytest.approx(rates["linear_ii_rate"], abs=0.005)
    assert rates["linear_ii_rate"] > rates["disjoint_linear_dl"]
