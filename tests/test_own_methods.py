"""Users' own searches, precoders and arrays."""

import sys
import warnings

import numpy as np
import pytest
import torch
from helpers import rates_of, transmitted

from cfbeam import RF, Channels, InputError, InputWarning, Solution, draw_channels, evaluate, solve, user_rates

CHANNELS = draw_channels("L3K2M8", 6)


def test_user_rates_scales_nothing_and_has_the_right_gradient():
    solution = solve(CHANNELS, precoder="mmse")
    halved = user_rates(CHANNELS, solution.beams, solution.precoders / 2)
    torch.testing.assert_close(halved, rates_of(CHANNELS, transmitted(CHANNELS, solution) / 2))
    weights = solution.precoders[:2].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda values: user_rates(CHANNELS[:2], solution.beams[:2], values), weights)


@pytest.mark.parametrize("subcarriers", [1, 3])
def test_evaluate_scales_given_precoders(subcarriers):
    channels = draw_channels("L3K2M8", 6, subcarriers=subcarriers)
    solution = solve(channels, rf=RF("naive", 1))
    again = evaluate(channels, solution.beams.double().numpy(), 7 * solution.precoders.numpy())
    torch.testing.assert_close(again.rates, solution.rates)
    torch.testing.assert_close(again.precoders, solution.precoders)
    with pytest.raises(InputError, match="chains, streams"):
        evaluate(channels, solution.beams, solution.precoders[0])


def test_a_function_may_use_autograd_change_its_input_and_turn_chains_off():
    beams = solve(CHANNELS, rf=RF("naive", 1)).beams

    def mine(channels):
        weight = torch.ones((), requires_grad=True)
        (weight * channels.h.abs()).sum().backward()
        channels.h.zero_()
        return beams[channels.first : channels.first + len(channels)].numpy()

    assert solve(CHANNELS, mine, "mmse", batch_size=4) == evaluate(CHANNELS, beams, "mmse")
    assert draw_channels("L3K2M8", 6) == CHANNELS


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros((6, 2, 3), int), r"shape \[6, 3, 2\]"),
        (np.full((6, 3, 2), 8), "0 to 7"),
        (None, "not an array"),
        (0.5, "fractions"),
    ],
)
def test_a_wrong_answer(answer, message):
    with pytest.raises(InputError, match=message):
        solve(CHANNELS, lambda channels: answer)


def test_a_function_on_the_command_line(command, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "import cfbeam\nbest = lambda c: cfbeam.solve(c, 'refine').beams\nbroken = lambda c: open('absent')\n"
    (tmp_path / "my_idea.py").write_text(source)
    line = "algo=custom realizations=6 algo.function=my_idea"
    np.testing.assert_array_equal(
        command(f"{line}.best", into="mine").results["beams"], solve(CHANNELS, "refine").beams
    )
    refused(f"{line}.bets", "did you mean best")
    refused("algo=custom algo.function=nowhere.best", "nowhere.py")
    refused("algo=custom algo.function=my_idea.py", "MODULE.NAME")
    with pytest.raises(FileNotFoundError):
        command(f"{line}.broken")
    assert 'my_idea.py", line 3' in command(f"-m {line}.broken seed=0,1", code=1).err
    (tmp_path / "my_idea.py").write_text(source + "# Edited.\n")
    assert "another algo file" in command(f"{line}.best", into="mine", code=2).err


@pytest.mark.parametrize("form", ["reversed", "big-endian", "read-only", "list"])
def test_arrays_in_any_form(form):
    def shaped(values):
        values = np.array(values)
        values.flags.writeable = False
        if form == "list":
            return values.tolist()
        swapped = values.astype(values.dtype.newbyteorder(">"))
        return {"reversed": values[::-1].copy()[::-1], "big-endian": swapped, "read-only": values}[form]

    expected = solve(CHANNELS, codebook=torch.eye(8))
    with warnings.catch_warnings(action="error"):
        channels = Channels(shaped(CHANNELS.h.numpy()), shaped(CHANNELS.stream_snr.numpy()))
        assert evaluate(channels, shaped(expected.beams.numpy()), codebook=shaped(np.eye(8))) == expected


def test_a_complex_stream_snr_is_refused():
    with pytest.raises(InputError, match="stream_snr is complex"):
        Channels(CHANNELS.h, 1 + 1j)


def test_printing_comparing_and_saving(tmp_path):
    solution = solve(CHANNELS, csi="pilots")
    assert len(repr(solution)) < 120 and "L3K2M8" in repr(CHANNELS) and len(repr(CHANNELS)) < 120
    assert solution != solve(CHANNELS) and CHANNELS[:3] != CHANNELS and solution != 3
    solution.save(tmp_path / "solution")
    torch.save([solution, CHANNELS], tmp_path / "both.pt")
    assert Solution.load(tmp_path / "solution") == solution
    assert torch.load(tmp_path / "both.pt", weights_only=True) == [solution, CHANNELS]
    with pytest.raises(InputError, match="no saved Solution"):
        Solution.load(tmp_path / "both.pt")


@pytest.mark.parametrize(("gain", "words"), [(1e5, "missing"), (1e-5, "counted twice")])
def test_the_library_warns_of_an_implausible_snr(gain, words):
    with pytest.warns(InputWarning, match=words):
        solve(Channels(CHANNELS.h * gain, CHANNELS.stream_snr))


SPREAD = draw_channels("L4K3M8", 16, "multipath", distance_m=(20, 300))


def said(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        solution = solve(*arguments, **options)
    return solution, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("network", ["L4K3M8", "L4K6M4"])
def test_weights_of_antennas_under_digital_rf(network):
    def through_the_codebook(channels, beams, codebook):
        return codebook.mH @ channels.h.mT

    channels = draw_channels(network, 16)
    assert "return codebook.mH @ W" in said(channels, precoder=lambda known, beams: known.h.mT, rf="digital")[1]
    solution, words = said(channels, precoder=through_the_codebook, rf="digital")
    torch.testing.assert_close(solution.rates, rates_of(channels, torch.nn.functional.normalize(channels.h.mT, dim=-2)))
    assert words == ""


@pytest.mark.parametrize("normalize", ["stream", "ap"])
def test_a_centralized_precoder_whose_nulls_the_scaling_destroys(normalize):
    def central_zf(channels, beams, effective):
        weights = torch.linalg.pinv(effective.transpose(1, 2).flatten(2))
        return torch.nn.functional.normalize(weights, dim=1).unflatten(1, (4, -1))

    assert "normalize=none" in said(SPREAD, precoder=central_zf, rf="digital", normalize=normalize)[1]
    solution, words = said(SPREAD, precoder=central_zf, rf="digital", normalize="none")
    stacked = SPREAD.h.transpose(1, 2).flatten(2)
    gains = 1 / torch.linalg.inv(stacked @ stacked.mH).diagonal(dim1=1, dim2=2).real
    torch.testing.assert_close(solution.rates, torch.log2(1 + SPREAD.stream_snr[:, 0] * gains))
    assert words == ""


@pytest.mark.parametrize(
    ("slip", "words"),
    [(torch.conj, "rates conjugated;"), (lambda v: v.mT, "rates transposed;"), (lambda v: v.mH, "and transposed;")],
)
def test_a_precoder_in_another_convention(slip, words):
    assert words in said(SPREAD, precoder=lambda channels, beams, effective: slip(torch.linalg.pinv(effective)))[1]


@pytest.mark.parametrize("options", [{}, {"rf": "digital"}, {"clusters": "dcc", "csi": "pilots"}, {"normalize": "ap"}])
def test_sound_local_precoders_and_untrained_ones_raise_no_alarm(options):
    def noise(shape):
        return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))

    for formula in (lambda h: h.mH, torch.linalg.pinv, lambda h: noise(h.mT.shape)):
        for channels in (SPREAD, CHANNELS, draw_channels("L6K3M8", 16, "wide", exponent=3)):
            function = lambda channels, beams, effective, formula=formula: formula(effective)  # noqa: E731
            assert said(channels, precoder=function, **options)[1] == ""


@pytest.mark.parametrize(("scale", "words"), [(1, "almost nothing"), (1e-11, "adds up to 1")])
def test_shares_in_place_of_powers(scale, words):
    def shares(channels):
        return channels.mean_gain().sqrt() / channels.mean_gain().sqrt().sum(-1, keepdim=True)

    channels = Channels(SPREAD.h / scale**0.5, SPREAD.stream_snr * scale, tx_power_dbm=43)
    warning = said(channels, power=shares)[1]
    assert words in warning and "channels.stream_snr.sum(-1, keepdim=True)" in warning
    mended, warning = said(channels, power=lambda known: shares(known) * known.stream_snr.sum(-1, keepdim=True))
    torch.testing.assert_close(mended.rates, solve(channels, power="fractional").rates)
    assert warning == ""


def test_other_answers_that_send_nothing():
    faint = said(SPREAD, precoder=lambda channels, beams, effective: effective.mH, normalize="none")
    assert "almost nothing" in faint[1]
    assert "linear, not dB" in said(SPREAD, clusters=lambda channels: channels.mean_gain() < -100)[1]
