"""The span of an AP's beams. Distinct beams can be linearly dependent, so their rank is taken from their numbers."""

from cfbeam.channels.codebooks import INDEPENDENT
from cfbeam.kernels.lanes import (
    complexes,
    conj,
    from_parts,
    imaginary_part,
    inlined,
    kernel,
    plus_power,
    plus_product,
    real_part,
    reals,
    total,
)
from cfbeam.kernels.workspace import ZF, Site


@kernel
def is_outside_basis(site: Site, beam: int) -> bool:
    """Gram and Schmidt's step for a beam. If it is outside the span, its new direction follows the basis."""
    blocks = site.antenna_blocks
    vector, norm = site.basis + site.rank[0] * blocks, reals(0.0)
    for block in range(blocks):
        vector[block] = site.codebook[beam * blocks + block]
    for index in range(site.rank[0]):
        direction, overlap = site.basis + index * blocks, complexes(0.0)
        for block in range(blocks):
            overlap = plus_product(overlap, conj(direction[block]), vector[block])
        overlap = from_parts(-total(real_part(overlap)), -total(imaginary_part(overlap)))
        for block in range(blocks):
            vector[block] = plus_product(vector[block], direction[block], overlap)
    for block in range(blocks):
        norm = plus_power(norm, vector[block])
    if total(norm) <= INDEPENDENT**2:
        return False
    factor = total(norm) ** -0.5
    for block in range(blocks):
        vector[block] *= factor
    return True


@inlined
def raises_rank(site: Site, beam: int) -> bool:
    """Whether a beam is outside the span of the chains' present ones. Only ZF asks more than whether it is new."""
    return site.slot_of[beam] < 0 and (site.kind != ZF or site.antenna_blocks == 0 or is_outside_basis(site, beam))


@inlined
def find_rank(site: Site) -> int:
    """Note which chains raise the rank of those before them, and count them. No beam may have a slot yet."""
    site.rank[0] = 0
    for chain in range(site.chain_count):
        beam = site.chains[chain]
        raises = beam >= 0
        for earlier in range(chain):
            raises &= site.chains[earlier] != beam
        site.raising[chain] = raises and raises_rank(site, beam)
        site.rank[0] += site.raising[chain]
    return site.rank[0]
