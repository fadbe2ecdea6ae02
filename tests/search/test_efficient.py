"""The method `efficient`: its valuations against plain solves, and its designs against known optima."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize, minimize_scalar

from cfbeam import CSI, RF, Channels, Clusters, Energy, InputError, Solution, dft_codebook, draw_channels, solve
from cfbeam.channels.fading import training
from cfbeam.precoding.cooperative.objectives import floored
from cfbeam.search.efficient import moves

IMPAIRED = {"csi": CSI("pilots", coherence=200), "phase_error_deg": 5}


def efficient(channels, price=0.2, energy=None, **options):
    return solve(channels, method="efficient", energy=replace(energy or Energy(), price=price), **options)


@pytest.fixture(scope="module")
def drops():
    return draw_channels("L6K5M8", 4, "multipath", distance_m=(20, 150), blocks=6)


def test_the_floored_rate():
    sinr = torch.tensor([3, 1 / 9, 1 / 90], dtype=torch.float64)
    assert floored(sinr).tolist() == pytest.approx(
        [math.log(4), math.log(10 / 9), math.log(10 / 9) - math.log(10) / 10]
    )


@pytest.mark.parametrize("engine", ["fast", "tensor"])
@pytest.mark.parametrize("oversampling", [1, 2])
def test_each_moves_merit_is_that_of_a_plain_solve(oversampling, engine, monkeypatch):
    calls, merits = [], moves.merits
    monkeypatch.setattr(moves, "merits", lambda *given: calls.append((given, merits(*given))) or merits(*given))
    channels, book = draw_channels("L3K3M8", 1, "multipath"), dft_codebook(8, oversampling=oversampling)
    efficient(channels, 0.05, codebook=book, phase_error_deg=10, engine=engine)
    (frame, multipliers, candidates, links), (without, added) = calls[2]
    h, drift = channels.h[0].numpy().conj(), 1 - math.exp(-(math.radians(10) ** 2))
    held = [[beam for beam in beams if beam >= 0] for beams in frame.allocation.beams[0, 0].tolist()]
    assert max(map(len, held)) > 1

    def merit(stream, beams):
        """From each AP's beams, over all their chains at once."""
        at = np.array([ap for ap, some in enumerate(beams) for _ in some], int)
        analog, price = (
            book.numpy()[:, list(itertools.chain(*beams))],
            multipliers.price[0].numpy() * (np.arange(3) != stream),
        )
        rows, same = np.einsum("ckm,mc->kc", h[at], analog), at[:, None] == at
        cost = rows.conj().T * price @ rows * np.where(same, 1, 1 - drift)
        cost += analog.conj().T @ analog * same / multipliers.ease[0].flatten().numpy()[at]
        return (rows[stream] @ np.linalg.solve(cost, rows[stream].conj())).real

    for index, (_, ap, stream) in enumerate(torch.stack(links, 1).tolist()):
        beams = [some if frame.allocation.served[0, 0, other, stream] else [] for other, some in enumerate(held)]
        beams[ap] = []
        assert without[index, 0] == pytest.approx(merit(stream, beams), rel=1e-6, abs=1e-9)
        for less, more in itertools.product(
            enumerate([None, *held[ap]]), enumerate([None, *candidates.beams[0, ap].tolist()])
        ):
            if more[1] not in held[ap]:
                beams[ap] = [beam for beam in [*held[ap], more[1]] if beam not in (None, less[1])]
                found = without[index, 0] + added[index, 0, less[0], more[0]]
                assert found == pytest.approx(merit(stream, beams), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("price", [0, 1, 4, "auto"])
def test_one_link_gets_the_power_that_a_general_optimizer_finds(price):
    # The AP has 1 W, which gives an SNR of 100 on beam 1. A rate's fronthaul takes 0.1 W.
    channels = Channels(dft_codebook(4).T[1].view(1, 1, 1, 4), 100.0, tx_power_dbm=30, bandwidth_hz=4e8)

    def watts(share):
        return share / 0.3 + 0.24 + 4 * 0.03 + 0.825 + 0.1 * np.log2(1 + 100 * share)

    def loss(share):
        rate = np.log2(1 + 100 * share)
        return -rate / watts(share) if price == "auto" else price * watts(share) - rate

    best, found = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).x, efficient(channels, price)
    assert found.beams[found.beams >= 0].tolist() == [1]
    assert found.rates.item() == pytest.approx(np.log2(1 + 100 * best), rel=2e-3)
    assert found.power_w.item() == pytest.approx(watts(best), rel=2e-3)


@pytest.mark.parametrize(("chain_w", "chains"), [(0.5, 3), (1.2, 2), (4, 1)])
def test_a_chain_is_on_if_it_is_worth_its_watts(chain_w, chains):
    # The second beam adds log2(7/4) = 0.81 bit/s/Hz and the third log2(9/7) = 0.36, where a watt costs 0.5.
    h = dft_codebook(8)[:, [5, 2, 0]] @ torch.tensor([2, 3**0.5 * 1j, -(2**0.5)], dtype=torch.complex128)
    channels, energy = Channels(h.view(1, 1, 1, 8), 1e4, tx_power_dbm=0), Energy(1, chain_w, 0, 0, 0)
    beams = efficient(channels, 0.5, energy).beams
    assert set(beams[beams >= 0].tolist()) == set([5, 2, 0][:chains])


@pytest.mark.parametrize("rf", ["pooled", "digital"])
def test_an_ap_sleeps_if_waking_it_costs_more_than_it_adds(rf):
    # The second AP doubles the amplitude, which adds 2 bit/s/Hz.
    channels = Channels(dft_codebook(2).T[0].expand(1, 2, 1, 2), 1e4, tx_power_dbm=0)
    for sleep_w, awake in [(None, 2), (9, 2), (5, 1)]:
        found = efficient(channels, 0.5, Energy(1, 0.1, 0.03, 10, 0, sleep_w), rf=rf)
        assert sorted((found.beams >= 0).sum(-1)[0].tolist()) == [(1 + (rf == "digital")) * on for on in (awake - 1, 1)]


def test_a_digital_ap_hands_its_user_over_and_sleeps():
    h = torch.tensor([[[1, 0], [0, 0.7]], [[0.7, 0], [0, 1]]]).view(1, 2, 2, 2)
    found = efficient(Channels(h, 1e4, tx_power_dbm=0), 0.5, Energy(1, 10, fronthaul_w_per_gbps=1), rf="digital")
    assert (found.beams >= 0).sum() == 2 and (found.rates > 10).all()


@pytest.mark.slow
def test_each_price_has_the_design_that_is_best_at_it(drops):
    prices = torch.tensor([0.02, 0.1, 0.5, 2.5])
    runs = [efficient(drops, price, **IMPAIRED) for price in [*prices.tolist(), "auto"]]
    rates, watts = (torch.stack([getattr(run, name) for run in runs]) for name in ("sum_rate", "power_w"))
    assert (rates.mean(1) - prices.unsqueeze(1) * watts.mean(1))[:, :4].argmax(1).tolist() == [0, 1, 2, 3]
    assert (rates / watts).mean(1).argmax() == 4
    assert all((run.rates > 1e-3).all() for run in runs)


@pytest.mark.parametrize("csi_bits", [0, 2000])
def test_it_passes_small_cells_and_centralizes_only_where_that_pays(drops, csi_bits):
    ours = efficient(drops, "auto", Energy(csi_bits=csi_bits), **IMPAIRED)
    assert ours.centralized.tolist() == [not csi_bits] * 4
    for back_off in (10, 20, 30):
        weaker = replace(drops, stream_snr=drops.stream_snr / 10 ** (back_off / 10), tx_power_dbm=43 - back_off)
        theirs = solve(weaker, method="small_cells", precoder="lp_mmse", **IMPAIRED)
        assert (ours.sum_rate / ours.power_w).mean() > (theirs.sum_rate / theirs.power_w).mean()


def test_powers_that_follow_a_single_sample_pay_for_the_exchange():
    assert efficient(draw_channels("L3K2M8", 4), "auto", Energy(csi_bits=2000), **IMPAIRED).centralized.all()


def test_no_move_takes_the_chain_of_a_user_who_is_not_worth_it(drops):
    assert ((efficient(drops, 20).beams >= 0).sum((1, 2)) >= 4).all()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moves, "LEEWAY", 100)
        patch.setattr("cfbeam.search.efficient.floor.MOST_OWED", 0)
        assert ((efficient(drops, 20).beams >= 0).sum((1, 2)) < 4).all()


def test_it_keeps_to_its_chains_and_to_clusters(drops):
    found = efficient(drops, 0, rf=RF(chains=3), clusters=Clusters("user_centric", 2))
    assert (found.beams >= 0).sum(-1).max() == 3
    assert not (found.serves & ~solve(drops, method="user_centric", clusters=Clusters(aps=2)).serves).any()
    assert (efficient(draw_channels("L2K2M4", 3, "multipath"), 0).beams >= 0).sum(-1).max() == 4


def test_no_price_starves_a_user_whom_an_ap_reaches(drops):
    assert (efficient(drops, 1000, **IMPAIRED).rates > 0).all()
    h = draw_channels("L2K3M4", 2).h * torch.tensor([1, 1e-4, 0]).view(3, 1)
    assert (efficient(Channels(h, 1e12), "auto").rates > 0).tolist() == [[True, True, False]] * 2
    assert not efficient(Channels(0 * h, 1e12), "auto").rates.any()


def on_training_blocks(drops, count=8):
    return drops.changed(h=training(drops, count, 0).h, blocks=count)


@pytest.mark.parametrize(("snr", "floor"), [(100.0, 1), (1.0, 0.95), (1e-3, 0.95 * math.log2(1.001))])
def test_a_user_who_is_not_worth_its_watts_gets_the_floor_and_little_more(snr, floor):
    channels = Channels(dft_codebook(4).T[1].view(1, 1, 1, 4), snr, tx_power_dbm=43)
    assert floor <= efficient(channels, 50).rates.item() < 1.1 * floor


@pytest.mark.parametrize("price", [0.2, "auto"])
def test_every_user_gets_the_floor_in_the_training_blocks(price):
    drops = on_training_blocks(draw_channels("L5K4M8", 8, "wide", blocks=1))
    # The search's own small cells choose their beams a little otherwise than the named method does.
    owed = (0.9 * solve(drops, method="small_cells").rates).clamp_max(1)
    assert (owed < 0.1).any() and (efficient(drops, price).rates >= owed).all()


@pytest.mark.parametrize("price", [0.5, 4])
def test_a_local_precoders_powers_are_those_that_a_general_optimizer_finds(price):
    # Two APs of 1 W and one antenna, whose users hear each other's. The exchange is too dear.
    gains, pilots = np.array([[3000.0, 20], [40, 400]]), CSI("perfect", coherence=100)
    h = torch.from_numpy(gains**0.5).view(1, 1, 2, 2, 1)
    drop = Channels(h, 0.5, tx_power_dbm=30, covariance=h[:, 0, ..., None] ** 2)
    drop = drop.changed(factor=h[:, 0, ..., None].to(torch.complex128), steady=True)
    found = efficient(drop, price, Energy(fronthaul_w_per_gbps=1e-3, csi_bits=1e6), csi=pilots, clusters=torch.eye(2))

    def rates(shares):
        return np.log2(1 + shares * gains.diagonal() / (1 + shares[::-1] * gains[[1, 0], [0, 1]]))

    def loss(shares):
        return price * shares.sum() / 0.3 - rates(shares).sum()

    owed = {"type": "ineq", "fun": lambda shares: rates(shares) - 1}
    best = min(minimize(loss, start, bounds=[(0, 1)] * 2, constraints=owed).fun for start in ([0.5, 0.1], [0.1, 0.5]))
    shares = 0.5 * found.precoders.abs().square().sum((0, 1, 3, 4)).numpy()
    assert not found.centralized.any() and (found.rates >= 1).all() and loss(shares) == pytest.approx(best, rel=0.01)


def test_a_user_whose_beam_a_move_takes_keeps_the_floor():
    pytest.importorskip("sionna")
    drop = draw_channels("L16K12M32", 1, "umi", blocks=20, first=16)
    found = efficient(drop, "auto", csi=CSI("pilots", coherence=200))
    assert found.rates.min() > 0.8 and found.power_w < 50


def test_no_fixed_price_gives_more_bits_per_joule_than_auto_in_the_training_blocks():
    radio = {"tx_power_dbm": 20, "bandwidth_hz": 850e6, "noise_figure_db": 0}
    drops = on_training_blocks(draw_channels("L5K4M8", 8, "rayleigh", area_m=600, blocks=1, radio=radio))
    auto, *fixed = (run.sum_rate / run.power_w for run in (efficient(drops, price) for price in ("auto", 0.3, 1, 3)))
    assert (torch.stack(fixed) < 1.01 * auto).all()


def test_a_rule_that_spends_half_of_the_power_is_an_ap_with_3_db_less(drops):
    halved = efficient(drops, power=lambda channels, serves: channels.stream_snr / 2, **IMPAIRED)
    weaker = replace(drops, stream_snr=drops.stream_snr / 2, tx_power_dbm=43 - 10 * math.log10(2))
    for name in ("rates", "power_w"):
        torch.testing.assert_close(getattr(halved, name), getattr(efficient(weaker, **IMPAIRED), name))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("method=efficient precoder=zf", "designs for precoder=cooperative"),
        ("method=efficient rf=naive", "rf=pooled or digital"),
        ("method=efficient cooperative.objective=max_min", "cooperative.objective=sum_rate"),
        ("algo=efficient", "give method=efficient"),
        ("method=efficient channel=published", "needs the path loss"),
        ("method=efficient energy.price=best", "or auto"),
        ("method=efficient energy.price=-1", "energy.price"),
    ],
)
def test_what_it_cannot_do_is_refused(refused, line, words):
    refused(line, words)


@pytest.mark.slow
def test_from_the_command_to_the_report(command):
    line = "network=L3K3M8 realizations=4 blocks=3 csi=pilots csi.coherence=200 energy.csi_bits=32 save_precoders=true"
    sweep = command(f"-m method=small_cells,efficient energy.price=auto,0.2 {line}")
    assert sweep.err.count("energy.price has no effect") == 1 and (sweep.folder / "report.csv").exists()
    expected = efficient(draw_channels("L3K3M8", 4, blocks=3), "auto", Energy(csi_bits=32), csi=IMPAIRED["csi"])
    stored = Solution.load(sweep.folder / "2")
    for name in ("rates", "power_w", "centralized", "precoders"):
        torch.testing.assert_close(getattr(stored, name), getattr(expected, name))
    with pytest.raises(InputError, match="rf=pooled or digital"):
        solve(draw_channels("L3K3M8", 1), method="efficient", rf="all")
