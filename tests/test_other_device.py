"""Everything works off the CPU: on a device that has values, refuses the CPU's tensors and counts operations."""

import numpy as np
import pytest
import torch
from cases import OTHERS, SCORED, TUNABLE, cases, own_clusters, own_power, own_precoder, sampled
from other_device import OTHER, OtherDevice
from pandas.testing import assert_frame_equal

from cfbeam import CSI, Channels, Energy, compare, dft_codebook, draw_channels, evaluate, solve, user_rates
from cfbeam.compute.memory import EIGH_AT_ONCE, batch_budget
from cfbeam.methods.files import method_files
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.search.catalog import SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")

IMPAIRED = {"csi": CSI("pilots", coherence=50), "phase_error_deg": 5, "energy": Energy(csi_bits=8)}
SAMPLE, DROPS = draw_channels("L2K2M3", 2, "multipath"), draw_channels("L2K2M3", 2, "rayleigh", area_m=200, blocks=3)
SHORT = {"inits": 1, "iters": 1, "wmmse": {"iters": 2}}
QUICK = {"paper", "wmmse", "digital_central"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def there(channels, run=solve, **options):
    """What was counted, once the device is found to give what its engine gives on the CPU."""
    expected = run(channels, **{"engine": "tensor"} | options)
    with OtherDevice() as count:
        found = run(channels.to(OTHER), **options)
        assert {str(values.device) for values in found.tensors().values()} == {OTHER} and OTHER in repr(found)
        found = found.map_tensors(torch.Tensor.cpu)
    torch.testing.assert_close(found.tensors(), expected.tensors(), rtol=1e-9, atol=1e-9)
    return count


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda x: x + torch.ones(3), "both the CPU and"),
        (lambda x: torch.ones(3)[x.long()], "both the CPU and"),
        (lambda x: torch.cat([x, torch.ones(3)]), "both the CPU and"),
        (lambda x: x.index_add(0, x.long(), x), "not deterministic"),
        (lambda x: x.scatter_add_(0, x.long(), x), "not deterministic"),
        (lambda x: (x > 0).sort(), "CUDA has no"),
        (lambda x: x.long() @ x.long(), "CUDA has no"),
        (lambda x: x.numpy(), "numpy"),
    ],
)
def test_the_device_refuses_what_cuda_would(fault, words):
    with OtherDevice(), torch.inference_mode(), pytest.raises((RuntimeError, TypeError), match=words):
        fault(torch.tensor([0.0, 1.0, 1.0], device=OTHER))


def test_the_device_sees_waits():
    with OtherDevice() as count, torch.inference_mode():
        values = torch.ones(3, 3, device=OTHER)
        assert values[values > 0].sum().item() == 9
        torch.linalg.inv(values + torch.eye(3).to(OTHER))
    assert set(count.waits) == {"index", "_local_scalar_dense", "_linalg_check_errors", "copy"}
    assert count.operations >= count.launches > 5 and count.bytes > 9 * 4 * count.launches / 2


@pytest.mark.parametrize("direction", ["downlink", slow("uplink")])
@pytest.mark.parametrize("method", [name if name in QUICK else slow(name) for name in method_files([])])
def test_every_method(method, direction):
    there(DROPS, method=method, direction=direction, **IMPAIRED, **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("algo", sorted(set(SEARCHES) - {"custom", "learned", "efficient"}))
def test_every_search(algo):
    there(SAMPLE, algo=algo, **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(
    ("precoder", "control"),
    [(name, control) for name in PRECODERS for control in ("none", "max_min")] + [(name, "joint") for name in TUNABLE],
)
def test_every_precoder_and_power_control(precoder, control, direction):
    options = {"precoder": precoder, "power_control": control, "direction": direction}
    there(DROPS, algo="disjoint_linear_dl", **options, **IMPAIRED, **SHORT)


@pytest.mark.parametrize(
    "options",
    [
        {"precoder": own_precoder, "power": own_power, "clusters": own_clusters, "csi": "pilots"},
        {"algo": lambda channels: channels.h[:, 0].abs().argmax(-1), "bcc": "none"},
        slow({"method": "efficient", "rf": "digital", "energy": Energy(price="auto")}),
        slow({"method": "efficient", "codebook": dft_codebook(3, oversampling=2), "engine": "direct"}),
        slow({"method": "cooperative", "cooperative": {"objective": "max_min"}, "phase_error_deg": 5}),
    ],
)
def test_own_functions_and_other_designs(options):
    there(DROPS, **SHORT | options)


def test_twins_and_given_beams():
    twins = Channels(SAMPLE.h[:, :, [0, 0]] * torch.tensor([[1], [2j]]), SAMPLE.stream_snr)
    beams = solve(twins).beams
    there(twins, lambda channels, **_: evaluate(channels, beams.to(channels.h.device), "zf"))
    solution = solve(SAMPLE)
    with OtherDevice():
        rates = user_rates(SAMPLE.to(OTHER), solution.beams, solution.precoders).cpu()
    torch.testing.assert_close(rates, solution.rates)


@sampled(2, 24, cases([*SCORED, *OTHERS, "efficient"]))
def test_any_settings_together(case):
    case.solve(engine="tensor")  # It rejects the pairs that are refused.
    there(case.channels, **case.options)


@pytest.mark.slow
def test_a_comparison():
    methods = {"Paper": "paper", "Own": {"precoder": own_precoder}}
    expected = compare(DROPS, methods, engine="tensor", csi="pilots", progress=False)
    with OtherDevice() as count:
        found = compare(DROPS.to(OTHER), methods, engine="tensor", csi="pilots", progress=False)
    assert count.launches > 1000
    assert_frame_equal(found.user_rates, expected.user_rates)
    assert_frame_equal(found.differences, expected.differences)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["forest model.params.n_estimators=5", "beamnet model.steps=5"])
def test_the_command_trains_and_runs_a_model(command, monkeypatch, model):
    line = f"task=train network=L2K2M4 train.size=40 test.size=10 engine=tensor model={model}"
    expected = command(line).results
    monkeypatch.setattr("cfbeam.runs.settings.plan.choose_device", lambda name: torch.device(OTHER))
    with OtherDevice() as training:
        trained = command(line)
    with OtherDevice() as running:
        used = command(f"network=L2K2M4 realizations=10 algo=learned algo.model={trained.folder}/model")
    assert training.launches > running.launches > 100
    for found in (trained.results, used.results):
        np.testing.assert_array_equal(found["beams"], expected["beams"])
        np.testing.assert_allclose(found["rates"], expected["rates"], rtol=1e-9)


@pytest.mark.slow
def test_the_cooperative_precoder_takes_few_steps_under_shared_pilots():
    drops = draw_channels("L4K3M8", 3, "rayleigh", area_m=200, blocks=20)
    count = there(drops, method="cooperative", csi=CSI("pilots", length=2), phase_error_deg=3)
    assert count.operations < 60_000 and count.waits.total() < 150


def test_eigh_goes_in_pieces_for_which_a_gpus_budget_has_room(monkeypatch):
    drops = draw_channels("L3K2M2", 2, "rayleigh", blocks=50)
    count = there(drops, precoder="wmmse", rf="digital", wmmse={"iters": 1})
    assert count.largest["_linalg_eigh"] == EIGH_AT_ONCE * 2 * 2 < 2 * 50 * 3 * 2 * 2

    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (6 * 2**30, 80 * 2**30))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 3 * 2**30)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 2**30)
    assert batch_budget(torch.device("cuda")) == 4 * 2**30 - EIGH_AT_ONCE * 2**21
