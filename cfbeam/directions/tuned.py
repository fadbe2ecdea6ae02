"""An uplink whose MMSE combiners are tuned to the users' powers q, and to a noise power λ_l at each AP.

    v_k = (Σ_i q_i·(ĥ_i ĥ_i^H + C_i) + diag(λ))⁻¹ ĥ_k        n_k = Σ_l λ_l·‖v_lk‖²

The usual combiners have p for every q, and 1 for every λ. Let w be one of them for the channels `ĥ_li·√(q_i/(p·λ_l))`.
Then `v_lk = w_lk·√(p/(q_k·λ_l))`, so their formulas and their quick versions serve here too.
"""

from dataclasses import dataclass

from torch import Tensor

from cfbeam.compute.tensors import TINY, inverse_root, scaled
from cfbeam.directions.uplink import Uplink
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.groups import Quick


@dataclass(frozen=True)
class TunedUplink(Uplink):
    """The allocation's `snr` is q, and `ap_noise` is λ [N, 1, L]."""

    ap_noise: Tensor

    def vectors(self, known: Effective, quick: Quick | None) -> Tensor:
        """v, which is 0 for a user who does not send."""
        share = self.allocation.snr / self.p[..., None, None].clamp_min(TINY)  # q/p at each AP
        noise = self.ap_noise.unsqueeze(-1)
        w = super().vectors(known.amplified(share / noise), quick)
        return scaled(w, inverse_root(share * noise).unsqueeze(-2))

    def noise(self, norms: Tensor) -> Tensor:
        """`λ_l·‖v_lk‖²`."""
        return self.ap_noise.unsqueeze(-1) * norms
