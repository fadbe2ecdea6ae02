"""What the streams leave at each user's detector: the user itself, or in the uplink the central unit."""

from dataclasses import dataclass

from torch import Tensor

from cfbeam.compute.tensors import TensorRecord, power, side_by_side


def received(channel: Tensor, signals: Tensor) -> Tensor:
    """`T = Σ_l H_l X_l` [..., user, stream], for the effective `channel` H [..., L, K, R] and X [..., L, R, K].

    The columns of X are the precoders times the roots of their streams' powers. User k receives stream j with the
    amplitude `T[k, j]`, at unit noise.
    """
    return side_by_side(channel) @ signals.flatten(-3, -2)


def combined(channel: Tensor, combiners: Tensor) -> Tensor:
    """`G = T^H` [..., user, stream] in the uplink, for V [..., L, R, K] in place of X: `G[k, i] = Σ_l v_lk^H h_li`."""
    return received(channel, combiners).mH.resolve_conj()


def own_and_leaks(amplitudes: Tensor) -> tuple[Tensor, Tensor]:
    """From T [..., K, K]: `T[k, k]` [..., K], and `|T[k, j]|²` [..., K, K] with 0 on the diagonal."""
    powers = power(amplitudes)
    powers.diagonal(dim1=-2, dim2=-1).zero_()
    return amplitudes.diagonal(dim1=-2, dim2=-1).contiguous(), powers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reception(TensorRecord):
    """All that is left of sending in F slices of N realizations. Every power is over the noise power.

    Attributes:
        own: [N, F, K], the amplitude of each user's own stream at its detector.
        interference: [N, F, K], the power of the other streams there, and of any error that the rate allows for.
        noise: [N, F, K], the power of the noise there.
        norms: `‖U v‖²` [N, 1, L, K], summed over the slices.
        channel_gain: The true `‖h‖²`, for the bound: [N, F, L, K] on subcarriers, or its sum [N, 1, L, K] over blocks.
        precoders: V [N, F, L, R, K], if the solution is to have them.
        h: [N, F, L, K, M], likewise; and so is `h_estimate`.
        snr: Under power control: the streams' powers [N, 1, L, K], which replace those of the `Allocation`.
        leaks: For power control: the `interference` stream by stream, [N, F, user, stream].
        slice_norms: For power control, if the APs' limits hold in every slice: `‖U v‖²` [N, F, L, K].
    """

    own: Tensor
    interference: Tensor
    noise: Tensor
    norms: Tensor
    channel_gain: Tensor
    precoders: Tensor | None = None
    h: Tensor | None = None
    h_estimate: Tensor | None = None
    snr: Tensor | None = None
    leaks: Tensor | None = None
    slice_norms: Tensor | None = None

    def mean_norms(self) -> Tensor:
        """The `norms` as a mean over the slices."""
        return self.norms / self.own.shape[1]
