"""Adding a part as docs/architecture.md says, and the mistakes that its author may make."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas
import pytest
import torch
from helpers import transmitted

from cfbeam import InputError, InputWarning, dft_codebook, draw_channels, evaluate, solve
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.search.catalog import SEARCHES
from cfbeam.serving import clusters
from cfbeam.serving.power import POWER_RULES

ROOT = Path(__file__).resolve().parents[1]
SMALL = "network=L3K2M4 realizations=6"


@pytest.fixture(autouse=True)
def tables():
    """Take the new parts out again."""
    before = [(table, dict(table)) for table in (PRECODERS, SEARCHES, clusters.CLUSTER_RULES, POWER_RULES)]
    yield
    for table, rows in before:
        table.clear()
        table.update(rows)


@pytest.fixture(params=["docs/architecture.md", "tests/stored/recipes-0.3.md"])
def follow(request, monkeypatch):
    """Run the code that holds some words, as a new file or at the end of a module: today's, and the released one."""
    manual = (ROOT / request.param).read_text(encoding="utf-8")

    def run(words, after=None):
        (code,) = (block for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if words in block)
        module = ModuleType("recipe")
        monkeypatch.setitem(sys.modules, "recipe", module)
        exec(code, vars(module) | vars(after or module))

    return run


def test_a_centralized_precoder_with_an_option(follow, command, refused):
    follow("class RZF")
    channels = draw_channels("L3K2M4", 6)
    usual, damped = solve(channels, precoder="rzf"), solve(channels, precoder="rzf", rzf={"damping": 1e5})
    assert damped.sum_rate.mean() < usual.sum_rate.mean() < usual.upper_bound.mean()
    assert evaluate(channels, damped.beams, "rzf", rzf={"damping": 1e5}) == damped
    run = command(f"{SMALL} precoder=rzf rzf.damping=1e5", into="kept")
    np.testing.assert_array_equal(run.results["rates"], damped.rates)
    assert run.summary["settings"]["rzf"] == {"damping": 1e5} and run.err == ""
    assert "rzf.damping=100000.0, not 1" in command(f"{SMALL} precoder=rzf", into="kept", code=2).err

    other = command(f"{SMALL} rzf.damping=2")
    assert "rzf.damping has no effect" in other.err and "rzf" not in other.summary["settings"]
    with pytest.warns(InputWarning, match="rzf.damping has no effect"):
        solve(channels, rzf={"damping": 2})
    refused("precoder=rzf rzf.damping=0", "rzf.damping=0 is not valid")
    sweep = command(f"-m {SMALL} precoder=rzf rzf.damping=1,1e5")
    assert list(pandas.read_csv(sweep.folder / "report.csv")["rzf.damping"]) == [1, 1e5]


def test_the_other_recipes(follow, command):
    follow("equal_gain")
    follow("linear_reversed")
    follow("within_margin", after=clusters)
    channels = draw_channels("L3K2M4", 6)
    solution = solve(channels, "linear_reversed", "equal_gain", clusters={"name": "margin", "margin_db": 0})
    assert (solution.serves.sum(1) == 1).all() and (solution.rates > 0).all()
    run = command(f"{SMALL} algo=linear_reversed precoder=equal_gain clusters=margin clusters.margin_db=0")
    np.testing.assert_array_equal(run.results["rates"], solution.rates)


@pytest.mark.parametrize(
    ("table", "name", "options", "key"),
    [
        (PRECODERS, "cooperative", {"precoder": "cooperative"}, "phase_error_deg"),
        (SEARCHES, "linear_ii_rate", {}, "algo.iters"),
        (clusters.CLUSTER_RULES, "dcc", {"clusters": "dcc", "csi": "pilots"}, "csi.length"),
        (POWER_RULES, "fractional", {"power": "fractional"}, "power.exponent"),
    ],
)
def test_a_part_cannot_read_what_it_has_not_declared(table, name, options, key):
    table[name] = replace(table[name], reads=tuple(other for other in table[name].reads if other != key))
    with pytest.raises(KeyError, match=f"does not declare {key}"):
        solve(draw_channels("L2K2M4", 2), **options)


def amplified(honest, factor):
    def design(known, allocation, settings):
        precoder = honest.given(settings)
        weights = precoder.weights(known, allocation, None)
        return factor * weights * precoder.factors(allocation, allocation.radiated(weights)).unsqueeze(-2)

    return replace(honest, design=design, quick=None, scale=None)


@pytest.mark.parametrize("name", list(PRECODERS))
@pytest.mark.parametrize(("factor", "words"), [(10, "times an AP's power"), (torch.nan, "not finite")])
def test_no_precoder_gets_a_rate_for_power_that_it_lacks(name, factor, words):
    PRECODERS[name] = amplified(PRECODERS[name], factor)
    with pytest.raises(InputError, match=f"precoder={name} spends .*{words}"):
        solve(draw_channels("L2K2M4", 3), precoder=name)


@pytest.mark.parametrize("shape", [(2,), (2, 1, 1, 1)], ids=["streams", "subcarriers"])
def test_power_cannot_be_moved_past_the_bound_in_silence(shape):
    PRECODERS["zf"] = amplified(PRECODERS["zf"], torch.tensor([1.5, 0.5], dtype=torch.float64).view(shape).sqrt())
    channels = draw_channels("L2K2M4", 3, subcarriers=2)
    with pytest.raises(InputError, match=r"up to 1\.5 times"):
        solve(channels)
    PRECODERS["zf"] = replace(PRECODERS["zf"], splits_power=lambda settings: True)
    if len(shape) == 1:
        assert (solve(channels).sum_rate < solve(channels).upper_bound).all()
    else:
        with pytest.raises(InputError, match=r"up to 1\.5 times"):
            solve(channels)


def test_a_built_in_power_rule_is_held_to_the_limit_too():
    honest = POWER_RULES["fractional"]
    POWER_RULES["fractional"] = replace(honest, apply=lambda *arguments: 2 * honest.apply(*arguments))
    with pytest.raises(InputError, match="up to 2 times"):
        solve(draw_channels("L2K2M4", 3), power="fractional")


def test_rounding_on_nearly_dependent_beams_is_not_taken_for_too_much_power():
    channels, codebook = draw_channels("L4K20M16", 30, "multipath"), dft_codebook(16, oversampling=8)
    solution = solve(channels, "refine", bcc="none", codebook=codebook)
    norms = transmitted(channels, solution, codebook).abs().square().sum(-2)
    assert solution.precoders.abs().max() > 1e9 and (norms - 1).abs().max() < 0.05
