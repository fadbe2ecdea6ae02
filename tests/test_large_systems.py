"""Systems of 150 rows or more, which torch's threads cannot factorize side by side."""

import numpy as np
import pytest
import torch

from cfbeam import draw_channels, solve
from cfbeam.compute import lu


@pytest.fixture(autouse=True)
def two_threads(threads):
    threads(2)


def test_their_solutions_are_numpys():
    random = np.random.default_rng(0)
    matrices, right = random.normal(size=(2, 1, 3, 160, 160, 2)) @ [1, 1j], random.normal(size=(2, 2, 3, 160, 4)) + 0j
    found, status = lu.solve_with_status(torch.from_numpy(matrices), torch.from_numpy(right))
    np.testing.assert_allclose(found, np.linalg.solve(matrices, right), atol=1e-9)
    np.testing.assert_allclose(lu.invert(torch.from_numpy(matrices)), np.linalg.inv(matrices), atol=1e-9)
    assert status.shape == (2, 1, 3) and not status.any()


@pytest.mark.parametrize("engine", ["tensor", "direct"])
@pytest.mark.parametrize(("network", "precoder"), [("L2K2M160", "l_mmse"), ("L40K3M4", "p_mmse")])
def test_the_engines_agree_on_so_many_chains(network, precoder, engine):
    drops = draw_channels(network, 1, "rayleigh", area_m=200, blocks=4)
    options = {"precoder": precoder, "rf": "digital", "csi": "pilots"}
    expected = solve(drops, **options).rates  # Its workers have one thread each.
    torch.testing.assert_close(solve(drops, engine=engine, **options).rates, expected, rtol=1e-7, atol=0)
