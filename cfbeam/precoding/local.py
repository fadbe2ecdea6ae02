"""What the precoders share that each AP designs alone, from its own effective channel."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import column_power, inverse_root, scaled


@dataclass(frozen=True)
class Local:
    """A local precoder. Searches score their candidates by one of these.

    Attributes:
        solve: From the `Links`, H [..., F, D, R] and the priorities [..., F, D] of the D users in the design, in the
            AP's order: V [..., F, R, D] before it is scaled.
        priority: Each user's weight [..., F, K] in the design.
        rank_one: The algebra by which the quick engines change it for one beam: `zf`, `mmse` or `mrt`. Without one,
            searches run on the direct engine.
        all_users: Whether the design spares the users too whom the AP does not serve.
        in_basis: Whether H is taken in an orthonormal basis of the beams, and not beam by beam.
        prepare: Adds to a batch's `Links` what `solve` needs and no choice of beams changes.
    """

    solve: Callable[[Links, Tensor, Tensor], Tensor]
    priority: Callable[[Links], Tensor] = lambda links: links.designed.double()
    rank_one: str = ""
    all_users: bool = False
    in_basis: bool = False
    prepare: Callable[[Links], Links] = lambda links: links

    def users(self, links: Links) -> int:
        """D."""
        return links.snr.shape[-1] if self.all_users else links.streams


def local_weights(links: Links, beams: Tensor, local: Local, finished: bool = True) -> Tensor:
    """Design each AP's precoder on each subcarrier, for the users that it serves. This waits for the device.

    Args:
        links: Of APs [...]; they broadcast against `beams`.
        beams: [..., R], with -1 for a chain that is off.
        local: The precoder.
        finished: If not, V is not scaled, and has only the S streams that each AP sends, in its order.

    Returns:
        V [..., F, R, K], scaled so that `‖U v‖ = 1` (0 for a stream that is not sent).
    """
    codebook, users = links.codebook, local.users(links)
    effective, served = links.in_order(links.effective(beams), users, -2), links.in_order(links.served, users)
    if not (links.serves_all or local.all_users):
        effective = effective * served[..., None, :, None]
    to_chains = None
    if local.in_basis:
        effective, to_chains = codebook.in_basis(beams, effective)
    elif (merging := codebook.merging(beams)) is not None:
        effective, to_chains = effective @ merging.unsqueeze(-3), merging.unsqueeze(-3).matmul
    solved = local.solve(links, effective, links.in_order(local.priority(links), users))
    if local.all_users and not links.serves_all:
        solved = solved * served[..., None, None, :]
    weights = solved if to_chains is None else to_chains(solved)
    if not finished:
        return weights[..., : links.streams]
    plain = codebook.orthonormal and (to_chains is None or local.in_basis)
    radiated = column_power(solved) if plain else codebook.radiated(beams, weights)
    return links.by_user(scaled(weights, inverse_root(radiated).unsqueeze(-2)))


def contribution(links: Links, beams: Tensor, local: Local) -> Tensor:
    """The amplitudes [..., F, user, stream] that APs with these beams [..., R] add to T, leakage included."""
    return links.amplitudes(beams, local_weights(links, beams, local))
