"""A local precoder as a function of one AP's matrix. Searches score it so, and its quick version is made of it."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.compute.tensors import column_power, inverse_root, scaled
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.streams import Streams, streams_of
from cfbeam.precoding.twins import Twins
from cfbeam.serving.allocation import Allocation


@dataclass(frozen=True)
class Local:
    """A precoder that each AP designs alone.

    Attributes:
        solve: From the `Streams`, H [..., F, D, R] and the priorities [..., F, D] of the D users in the design, in the
            AP's order: V [..., F, R, D] before it is scaled.
        priority: Each user's weight [..., F or 1, K] in the design. It gets the `Streams`, and if they are known, a
            user's power p [...] and the variance [..., F, K] of the estimate's error.
        rank_one: The algebra by which the quick engines change it for one beam: `zf`, `mmse` or `mrt`. Without one,
            searches run on the direct engine.
        all_users: Whether the design spares the users too whom the AP does not serve. D is then K, and otherwise S.
        in_basis: Whether H is taken in an orthonormal basis of the beams, and not beam by beam.
    """

    solve: Callable[[Streams, Tensor, Tensor], Tensor]
    priority: Callable[[Streams, Tensor | None, Tensor | None], Tensor] = lambda streams, uplink_snr, variance: (
        streams.served.unsqueeze(-2).double()
    )
    rank_one: str = ""
    all_users: bool = False
    in_basis: bool = False

    def users(self, streams: Streams) -> int:
        """D."""
        return streams.snr.shape[-1] if self.all_users else streams.streams


def local_weights(local: Local, streams: Streams, beams: Tensor, effective: Tensor, unit_norm: bool) -> Tensor:
    """Design each AP's precoder in each slice, for the users that it serves. This waits for the device.

    Args:
        local: The precoder.
        streams: Of APs [...]; they broadcast against `beams`.
        beams: [..., R], with -1 for a chain that is off.
        effective: H [..., F, K, R].
        unit_norm: Whether V is scaled so that `‖U v‖ = 1`.

    Returns:
        V [..., F, R, K], with 0 for a stream that is not sent.
    """
    codebook, users = streams.codebook, local.users(streams)
    served, effective = streams.in_order(streams.served, users), streams.in_order(effective, users, axis=-2)
    if not (streams.serves_all or local.all_users):
        effective = effective * served[..., None, :, None]

    # Repeated or dependent beams would make the matrices singular.
    to_chains = None
    if local.in_basis:
        to_basis, to_chains = codebook.basis_change(beams)
        effective = to_basis(effective)
    elif (merging := codebook.merging(beams)) is not None:
        effective, to_chains = effective @ merging.unsqueeze(-3), merging.unsqueeze(-3).matmul

    solved = local.solve(streams, effective, streams.in_order(streams.priority, users))
    if local.all_users and not streams.serves_all:
        solved = solved * served[..., None, None, :]
    weights = solved if to_chains is None else to_chains(solved)
    if not unit_norm:
        return streams.by_user(weights[..., : streams.streams])
    keeps_norms = codebook.orthonormal and (to_chains is None or local.in_basis)
    radiated = column_power(solved) if keeps_norms else codebook.radiated(beams, weights)
    return streams.by_user(scaled(weights, inverse_root(radiated).unsqueeze(-2)))


def quickly(local: Local, known: Effective, allocation: Allocation, quick: Quick, twins: Twins | None = None) -> Tensor:
    """V [N, F, L, R, K] before it is scaled. Here an AP counts once for each slice, and has a single slice."""
    streams, uplink_snr, variance = streams_of(allocation, quick.streams), allocation.uplink_snr, known.errors.variance
    priority = local.priority(
        streams,
        None if uplink_snr is None else uplink_snr.unsqueeze(-1),
        None if variance is None else variance.unsqueeze(-2),
    )
    streams = streams.changed(priority=priority.expand(*known.channel.shape[:3], 1, -1))
    if twins is not None:
        streams = streams.changed(twin=twins.first.unsqueeze(-2), twin_weight=twins.weight.unsqueeze(-2))
    return local_weights(local, streams, allocation.beams, known.channel.unsqueeze(-3), unit_norm=False).squeeze(-3)
