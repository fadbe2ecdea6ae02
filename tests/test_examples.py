import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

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
    assert 1.02 * rates["MMSE"] < rates["mine"] <= rates["cooperative"]


def test_own_channels(example):
    rates, (run,) = example("own_channels.py")
    assert run.summary["sum_rate"]["mean"] == pytest.approx(rates["linear_ii_rate"], abs=0.005)
    assert rates["linear_ii_rate"] > rates["disjoint_linear_dl"]
