import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from helpers import LOCAL, PAPER_SEARCHES

import cfbeam
from cfbeam import CSI, Channels, InputError, draw_channels, evaluate, solve

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.slow
def test_the_readmes_example_runs_without_hydra_or_scikit_learn(tmp_path):
    solving, comparing = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    check = "import sys; assert not {'hydra', 'sklearn', 'sympy', 'sionna', *%r} & set(sys.modules)"
    program = "\n".join([solving, check % ["matplotlib", "pandas"], comparing, check % []])
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_public_names():
    assert set(cfbeam.__all__) == {
        *("CSI", "Channels", "Cooperative", "InputError", "InputWarning", "RF", "Radio", "Solution", "user_rates"),
        *("Array", "Clusters", "Energy", "Power", "Comparison", "compare", "load_comparison"),
        *("dft_codebook", "draw_channels", "evaluate", "load_channels", "load_model", "solve"),
    }


def test_torchs_global_settings_are_neither_changed_nor_used():
    def state():
        return (
            torch.get_rng_state().tolist(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
        )

    def work():
        channels = draw_channels("L3K3M8", 5)
        return [solve(channels, algo, "cooperative").rates for algo in ("linear_ii_rate", "refine", "geometry")]

    before, usual = state(), work()
    assert state() == before
    torch.set_default_dtype(torch.float64)
    try:
        assert all(map(torch.equal, usual, work()))
    finally:
        torch.set_default_dtype(torch.float32)


def test_results_can_enter_a_training_graph():
    drawn = draw_channels("L3K2M8", 4)
    solution = solve(Channels(drawn.h.requires_grad_(), drawn.stream_snr))
    weight = torch.ones(2, dtype=torch.float64, requires_grad=True)
    (solution.rates * weight).sum().backward()
    torch.testing.assert_close(weight.grad, solution.rates.sum(0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: solve(c.h), "wrap your array"),
        (lambda c: solve(c, "linear"), "algo=linear is unknown"),
        (lambda c: solve(c, method="user_centrik"), "did you mean user_centric"),
        (lambda c: solve(c, precodr="mmse"), "did you mean precoder"),
        (lambda c: solve(c, cooperative={"powr": "ap"}), "did you mean cooperative.power"),
        (lambda c: solve(c, cooperative="ap"), "as Cooperative"),
        (lambda c: evaluate(c, solve(c).beams, rf="naive"), "rf is no argument"),
        (lambda c: solve(c, batch_size=0), "batch_size=0"),
        (lambda c: solve(c, "learned"), "needs a model"),
        (lambda c: solve(c, codebook=torch.ones(4, 8)), "with 8 antennas"),
        (lambda c: solve(c, codebook=torch.ones(8)), "with 8 antennas"),
        (lambda c: solve(Channels(c.h * torch.nan, 1.0)), "NaN"),
        (lambda c: solve(Channels(c.h, -3.0)), "not dB"),
        (lambda c: Channels(c.h[0], 1.0), "realizations, APs"),
        (lambda c: evaluate(c, torch.full((2, 3, 2), 8)), "outside 0 to 7"),
        (lambda c: evaluate(c, torch.zeros(2, 3)), "give integers"),
        (lambda c: draw_channels("L3K2M8", 2, distance=5), "did you mean distance_m"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call(draw_channels("L3K2M8", 2))


@pytest.mark.parametrize(
    ("options", "blocks"),
    [
        ({"algo": algo, "precoder": precoder}, blocks)
        for algo in ("refine", "exhaustive", "linear_iis_rate")
        for precoder, blocks in [("zf", None), ("cooperative", None), ("p_mmse", 2)]
    ]
    + [({"method": "efficient", "rf": rf}, blocks) for rf in ("pooled", "digital") for blocks in (None, 2)]
    + [({"method": "efficient", "direction": "uplink"}, 20)],
)
def test_no_tensor_is_made_on_the_default_device(options, blocks):
    """A user may have made a GPU the default, and keep the channels on the CPU."""
    channels = draw_channels("L2K3M4", 3, blocks=blocks)
    # The tensor engine stays on this thread, which alone has that default.
    real = {"phase_error_deg": 5, "cooperative": cfbeam.Cooperative("ap"), "engine": "tensor"}
    real |= {"csi": CSI("pilots", coherence=50), "energy": cfbeam.Energy(csi_bits=8)}
    expected = solve(channels, **options, **real).rates
    with torch.device("meta"):
        rates = solve(channels, **options, **real).rates
    assert torch.equal(rates, expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("precoder", [*LOCAL, "cooperative"])
def test_cuda_equals_cpu(precoder):
    for network, algos in [
        ("L3K2M8", [*PAPER_SEARCHES, "refine", "geometry"]),
        ("L3K6M12", ["linear_ii_rate", "refine"]),
    ]:
        channels = draw_channels(network, 20)
        for algo in algos:
            on_cpu, on_gpu = solve(channels, algo, precoder), solve(channels.to("cuda"), algo, precoder)
            assert torch.equal(on_gpu.beams.cpu(), on_cpu.beams)
            torch.testing.assert_close(on_gpu.sum_rate.cpu(), on_cpu.sum_rate, rtol=1e-5, atol=0)


def test_channels_as_a_data_set():
    channels = draw_channels("L2K2M4", 10)
    assert channels[3] == channels[3:4] and torch.equal(channels[torch.tensor([7, 2])].h, channels.h[[7, 2]])
    batches = list(torch.utils.data.DataLoader(channels, batch_size=4))
    assert batches == [channels[:4], channels[4:8], channels[8:]]


def test_progress_is_shown_only_when_asked(capsys):
    channels = draw_channels("L2K2M4", 10)
    quiet = solve(channels)
    assert capsys.readouterr().err == ""
    assert solve(channels, progress=True, batch_size=4) == quiet and "10/10" in capsys.readouterr().err
