"""Sizes, codebooks, blocked links, powers and settings, drawn together for the property tests."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from helpers import CODEBOOKS
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st

from cfbeam import CSI, RF, Channels, Clusters, Cooperative, Energy, InputError, Power, solve

REASONS = "more users|an AP serves|rf.chains=|chooses a beam for each user|give csi.coherence"
"""All that a pair of features may be refused for."""

SCORED = ["linear_ii_rate", "linear_ii_dl", "linear_iis_rate", "refine"]
OTHERS = ["disjoint_linear_dl", "semilinear_ii_rate", "semicentralized"]
DOWNLINK, UPLINK = ["downlink"], ["uplink"]
CONTROLS, NO_CONTROL = ["none", "none", "max_min", "joint"], ["none"]
TUNABLE = ["mmse", "l_mmse", "lp_mmse", "p_mmse"]


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def sampled(first, examples, *strategies):
    """Check the `first` few cases among the quick tests, and all the `examples` among the slow ones."""

    def as_test(check):
        @pytest.mark.parametrize("count", [first, pytest.param(examples, marks=pytest.mark.slow)])
        def test(count):
            seeded(count)(given(*strategies)(check))()

        return test

    return as_test


def own_precoder(channels, beams, effective, error, error_effective, uplink_snr):
    snr = channels.stream_snr if error.ndim == 3 else channels.stream_snr.unsqueeze(1)
    on_chains = torch.einsum("n,n...krr->n...k", uplink_snr, error_effective.real)
    on_chains = on_chains.unsqueeze(1) if channels.blocks else on_chains
    return effective.mH / (1 + error * snr + on_chains).unsqueeze(-2)


def own_power(channels, serves):
    snr = channels.stream_snr
    return snr * serves * torch.linspace(0.3, 1, snr.shape[-1], dtype=snr.dtype, device=snr.device)


def own_clusters(channels):
    gain = channels.mean_gain()
    return gain > 0.7 * gain.mean(1, keepdim=True)


CENTRAL = ["p_mmse", "wmmse", "cooperative", own_precoder]


@dataclass
class Case:
    channels: Channels
    options: dict

    def _repr_pretty_(self, printer, cycle):
        """What Hypothesis shows of a case that fails."""
        printer.text(f"{self.channels} {self.options | {'codebook': '...'}}")

    def solve(self, **others):
        try:
            return solve(self.channels, **self.options | others)
        except InputError as error:
            assert re.search(REASONS, str(error)), error
            reject()


@st.composite
def cases(
    draw, algos, blocks=(None, None, None, 1, 5), directions=("downlink", "downlink", "uplink"), controls=CONTROLS
):
    # One seed draws everything: Hypothesis would favour the first choice of each list, and so few pairs.
    random = np.random.default_rng(draw(st.integers(0, 2**32)))

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    algo = one_of(*algos)
    aps, users = (
        (one_of(1, 2, 3), one_of(1, 2, 3)) if algo in OTHERS[1:] else (one_of(1, 2, 3, 5), one_of(1, 2, 3, 4, 6, 9))
    )
    antennas = 4 if algo in OTHERS[1:] else one_of(4, 8, 12)
    links, shape = (3, 1, aps, users, 1), (3, one_of(1, 1, 2), aps, users, antennas)
    level = 10 ** random.uniform(-6, -5, links)
    gain = level * (random.random(links) >= one_of(0, 0, 0.3))
    h = gain * (random.normal(size=shape) + 1j * random.normal(size=shape))
    snr = 10 ** random.uniform(10.5, 13.5) * random.uniform(one_of(0.2, 1), 1, (3, aps, users))
    pilots = CSI("pilots", one_of(10, 30), one_of(None, 1, 2), one_of(None, 300), one_of("ls", "sparse"))
    options = {
        "algo": algo,
        "precoder": one_of("zf", "zf", "zf", "mmse", "mrt", "l_mmse", "lp_mmse", *CENTRAL),
        "wmmse": {"iters": 3},
        "normalize": one_of("stream", "ap"),
        "cooperative": Cooperative(one_of("stream", "ap")),
        "codebook": CODEBOOKS[one_of("dft", "dft", *CODEBOOKS)](antennas),
        "bcc": one_of("full", "init", "none"),
        "inits": one_of(1, 2),
        "rf": one_of(
            *["all"] * 4, RF("naive", one_of(1, 2)), RF("smart", offset=0.5), RF("pooled", one_of(1, 3, 4)), "digital"
        ),
        "clusters": one_of("all", "all", "all", Clusters("user_centric", one_of(1, 2)), "dcc", own_clusters),
        "power": one_of("equal", "equal", Power("fractional", one_of(-0.5, 0, 0.5)), own_power),
        "csi": one_of("perfect", "perfect", pilots),
        "phase_error_deg": one_of(0, 0, 10),
    }
    # A path loss that is known says nothing of which links are blocked.
    loss, covariance = one_of(None, -20 * np.log10(level[:, 0, ..., 0])), None
    if blocks := one_of(*blocks):
        paths = gain[:, 0, ..., None] * (random.normal(size=(3, aps, users, antennas, one_of(1, 3, 12), 2)) @ [1, 1j])
        h = np.einsum(
            "nlkmp,ntlkp->ntlkm", paths, random.normal(size=(3, blocks, aps, users, paths.shape[-1], 2)) @ [1, 1j]
        )
        covariance, pilots = (
            2 * paths @ paths.conj().swapaxes(-1, -2),
            replace(pilots, estimator=one_of(None, None, "ls")),
        )
        options |= {"rate": one_of("instantaneous", "hardening"), "scaling": one_of("block", "average")}
        options |= {"csi": one_of("perfect", pilots, pilots), "training_blocks": one_of(1, 3)}
    options["energy"] = Energy(
        sleep_w=one_of(None, 0.1), csi_bits=one_of(0, 16, 300) * bool(getattr(options["csi"], "coherence", 0))
    )
    options["centralized"] = one_of(None, False)
    if algo == "efficient":
        options |= {"precoder": "cooperative", "cooperative": Cooperative("ap", robust=one_of(True, True, False))}
        options |= {"rf": one_of(RF("pooled", one_of(1, 2, 8)), RF("pooled", 8), "digital")}
        options["energy"] = replace(options["energy"], price=one_of(0, 0.05, 0.5, 30, "auto"))
    if one_of(*directions) == "uplink":
        options |= {"direction": "uplink", "centralized": one_of(None, False, True)}
        options |= {"lsfd": one_of(None, "partial", "none") if blocks else None}
        if options["precoder"] in CENTRAL and algo != "efficient" and one_of(True, False):
            options |= {"rate": "estimated", "phase_error_deg": 0, "centralized": True}
            options |= {"csi": one_of("perfect", *[replace(pilots, estimator=None)] * 2 * bool(blocks))}
            options["energy"] = replace(options["energy"], csi_bits=0)
    control = one_of(*controls)
    tunable = blocks and options["precoder"] in TUNABLE
    options["power_control"] = "max_min" if control == "joint" and not tunable else control
    options["score"] = one_of(None, None, None, None, None, "zf", "mmse", "mrt", "l_mmse", "lp_mmse")
    return Case(Channels(h, snr, loss, tx_power_dbm=30, covariance=covariance), options)
