"""What the tensor engine would ask of a GPU."""

import pytest
from helpers import with_blocked_links
from other_device import OTHER, OtherDevice

from cfbeam import dft_codebook, draw_channels, solve


@pytest.mark.slow
@pytest.mark.parametrize(("precoder", "blocked"), [("zf", True), ("mmse", False)])
def test_a_pass_launches_few_kernels_moves_few_bytes_and_hardly_waits(precoder, blocked):
    channels = draw_channels("L25K20M32", 2)
    channels = with_blocked_links(channels) if blocked else channels
    with OtherDevice() as count:
        solve(channels.to(OTHER), "linear_ii_rate", precoder, inits=1, iters=1)
    assert 10_000 < count.launches <= 60_000
    assert 50e6 < count.bytes / len(channels) <= 600e6
    assert 0 < count.waits.total() <= 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"algo": "refine"}, {"codebook": dft_codebook(16, oversampling=2), "inits": 1, "iters": 1}]
)
def test_swaps_and_dependent_beams_do_not_wait_for_each_chain(options):
    channels = draw_channels("L6K8M16", 1)
    with OtherDevice() as count:
        solve(channels.to(OTHER), **options)
    assert count.launches > 10_000 and 0 < count.waits.total() < 6 * 8
