"""`algo.score`: the local precoder by which a search scores beams."""

import numpy as np
import pytest
import torch
from helpers import PAPER_SEARCHES

from cfbeam import InputError, InputWarning, draw_channels, evaluate, solve

CHANNELS = draw_channels("L2K3M4", 12, "multipath")


@pytest.mark.parametrize("algo", [*PAPER_SEARCHES[:-1], "refine"])
def test_the_beams_are_those_of_the_named_precoder(algo):
    named = solve(CHANNELS, algo, "l_mmse", csi={"power_dbm": 30})
    scored = solve(CHANNELS, algo, "mrt", score="l_mmse", csi={"power_dbm": 30})
    assert torch.equal(scored.beams, named.beams) and not torch.equal(scored.beams, solve(CHANNELS, algo, "mrt").beams)
    torch.testing.assert_close(scored.rates, evaluate(CHANNELS, named.beams, "mrt").rates)


@pytest.mark.parametrize("precoder", ["cooperative", "wmmse", "p_mmse"])
def test_it_replaces_a_centralized_precoders_stand_in(precoder):
    assert torch.equal(solve(CHANNELS, "refine", precoder, score="mrt").beams, solve(CHANNELS, "refine", "mrt").beams)


def test_the_command_records_it_with_what_it_reads(command):
    run = command("network=L2K3M4 channel=multipath realizations=12 algo.score=l_mmse csi.power_dbm=30")
    np.testing.assert_array_equal(run.results["beams"], solve(CHANNELS, precoder="l_mmse", csi={"power_dbm": 30}).beams)
    assert run.summary["settings"]["csi"]["power_dbm"] == 30 and run.err == "" and "algo.score=l_mmse" in run.out


@pytest.mark.parametrize("options", [{"algo": "disjoint_linear_dl"}, {"rf": "digital"}, {"method": "efficient"}])
def test_where_nothing_is_scored_it_has_no_effect(options):
    with pytest.warns(InputWarning, match="algo.score has no effect"):
        solve(CHANNELS[:1], score="mrt", **options)


@pytest.mark.parametrize(
    ("score", "words"), [("p_mmse", "choose from l_mmse, lp"), ("lmmse", "did you mean l_mmse"), (len, "=len is no")]
)
def test_only_a_local_precoder_can_score(score, words):
    with pytest.raises(InputError, match=words):
        solve(CHANNELS, score=score)


def test_a_score_that_needs_the_noise_power_is_refused_without_it():
    with pytest.raises(InputError, match=r"algo\.score=l_mmse needs the path loss"):
        solve(draw_channels("L2K2M4", 2, "published"), score="l_mmse")
