"""The captured power of orthonormal beams: see `search/refine/captured.py`.

It needs no precoder. The state's first column holds each user's captured power, and T is diagonal.
"""

from typing import Any

from cfbeam.kernels.lanes import LANES, complexes, inlined, kernel, power, real_part, root, unit
from cfbeam.kernels.scores import add_rates
from cfbeam.kernels.updates import gains_of, state_on
from cfbeam.kernels.workspace import Site


@inlined
def power_with(site: Site, f: int, beam: int, block: int) -> Any:
    """A block of the captured powers, once `beam` is among the AP's."""
    present = real_part(state_on(site, f)[block])
    if site.slot_of[beam] >= 0:
        return present
    return present + power(gains_of(site, f, beam)[block]) * site.priority[f * site.blocks + block]


@inlined
def capture(site: Site, f: int, beam: int) -> None:
    """Take a beam in."""
    for block in range(site.blocks):
        state_on(site, f)[block] = complexes(power_with(site, f, beam, block))


@kernel
def add_captured_rate(site: Site, f: int, index: int, others: Any) -> None:
    """Add to a candidate's score the sum-rate with it taken in, beside the `others`' amplitudes."""
    for block in range(site.blocks):
        amplitude = root(power_with(site, f, site.candidates[index], block)) * site.amplitude[block]
        for stream in range(LANES * block, min(LANES * (block + 1), site.streams[0])):
            amplitude += real_part(others[stream * site.blocks + block])
        add_rates(site, index, amplitude * amplitude + real_part(site.background[f * site.blocks + block]))


@inlined
def captured_amplitudes(site: Site, f: int, out: Any) -> None:
    """Write the AP's amplitudes."""
    for block in range(site.streams[0] * site.blocks):
        out[block] = complexes(0.0)
    for stream in range(site.streams[0]):
        block = stream // LANES
        amplitude = root(real_part(state_on(site, f)[block])) * site.amplitude[block]
        out[stream * site.blocks + block] = complexes(amplitude * unit(stream % LANES))
