"""The watts, by hand."""

import pytest
import torch

from cfbeam import CSI, RF, Channels, Energy, InputWarning, draw_channels, evaluate, solve


def test_watts():
    one_link = Channels(torch.tensor([[[[1, 1j]], [[0, 0]]]]), 1.5, tx_power_dbm=30, bandwidth_hz=1e9)
    energy = Energy(efficiency=0.5, chain_w=10, shifter_w=100, ap_w=1000, fronthaul_w_per_gbps=0.1)
    digital = solve(one_link, precoder="mrt", rf="digital", energy=energy)
    assert digital.rates.item() == pytest.approx(2)
    assert digital.power_w.item() == pytest.approx(1 / 0.5 + 2 * 10 + 2 * 1000 + 2 * 0.1)
    hybrid = evaluate(one_link, [[[0], [-1]]], energy=energy)
    assert hybrid.power_w.item() == pytest.approx(1 / 0.5 + 10 + 2 * 100 + 2 * 1000 + hybrid.rates.item() * 0.1)


@pytest.mark.parametrize(
    ("rf", "users", "chains"),
    [
        ("all", 4, 4 * 8 / 20 + 1 * 12 / 20),  # Two sweeps of 4 symbols on 4 chains, and data on one.
        ("all", 10, 8 * 10 / 20 + 1 * 10 / 20),  # No AP needs more chains than it has antennas.
        (RF("naive", 2), 4, 2 * 16 / 20 + 1 * 4 / 20),
        (RF("pooled", 2), 4, 2),
        ("digital", 4, 8),
    ],
)
def test_the_chains_that_sweep_the_beams_are_paid_for(rf, users, chains):
    serves = torch.zeros(3, users)
    serves[0, 0] = serves[1, 1] = 1  # The third AP is idle.
    channels, csi = draw_channels(f"L3K{users}M8", 1), CSI("pilots", coherence=20)
    cheap, dear = (
        solve(channels, bcc="none", rf=rf, clusters=serves, csi=csi, energy=Energy(chain_w=watts)) for watts in (0, 1)
    )
    assert (dear.power_w - cheap.power_w).item() == pytest.approx(2 * chains)


SERVES = torch.tensor([[1, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]])


def more_watts(energy, **options):
    channels = draw_channels("L4K3M8", 1)
    dear, usual = (solve(channels, clusters=SERVES, energy=one, **options).power_w for one in (energy, Energy()))
    return (dear - usual).item()


@pytest.mark.parametrize("rf", ["all", "digital", RF("pooled", 2)])
def test_an_ap_with_no_chain_on_sleeps(rf):
    assert more_watts(Energy(sleep_w=0.125), rf=rf, csi=CSI("pilots", coherence=20)) == pytest.approx(-2 * 0.7)
    assert more_watts(Energy(ap_w=2.825), rf=rf) == pytest.approx(4 * 2)


def test_sleep_that_costs_more_is_doubted():
    with pytest.warns(InputWarning, match="draws more asleep"):
        more_watts(Energy(sleep_w=100))


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ({"precoder": "cooperative"}, 2 * (3 + 2) + 1 * (3 + 1)),
        ({"precoder": "p_mmse", "rf": "digital"}, 8 * (3 + 2) + 8 * (3 + 1)),
        ({"precoder": "p_mmse", "rf": RF("pooled", 3)}, 3 * (3 + 2) + 3 * (3 + 1)),
        ({"precoder": "l_mmse"}, 0),
        ({"precoder": "zf"}, 0),
    ],
)
def test_a_centralized_precoder_pays_for_its_exchange(options, numbers):
    # 850 MHz hold 8.5 million blocks of 100 symbols a second, and a Gbit/s takes 0.25 W.
    more = more_watts(Energy(csi_bits=16), csi=CSI("pilots", coherence=100), **options)
    assert more == pytest.approx(numbers * 16 * 8.5e6 * 0.25e-9)


def test_the_exchange_needs_a_blocks_length_even_with_perfect_csi(command, refused):
    refused("energy.csi_bits=32", "give csi.coherence")
    line = "realizations=2 precoder=cooperative"
    free, paid = command(line), command(f"{line} energy.csi_bits=32 csi.coherence=100")
    assert "no effect" not in paid.err and (free.results["rates"] == paid.results["rates"]).all()
    assert paid.results["power_w"] - free.results["power_w"] == pytest.approx(3 * 2 * 4 * 32 * 8.5e6 * 0.25e-9)


def test_a_users_precoder_pays_unless_it_is_said_to_be_local():
    def watts(**options):
        same = {"csi": CSI("pilots", coherence=100), "energy": Energy(csi_bits=16)}
        return solve(
            draw_channels("L4K3M8", 1), precoder=lambda c, b, effective: effective.mH, **same, **options
        ).power_w

    with pytest.warns(InputWarning, match="give centralized=false"):
        assert watts() == watts(centralized=True)
    assert (watts(centralized=True) - watts(centralized=False)).item() == pytest.approx(
        4 * 3 * 6 * 16 * 8.5e6 * 0.25e-9
    )
