"""Maximum ratio transmission: `V = H^H`."""

from torch import Tensor

from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values


def mrt(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """V [N, F, L, R, K] for the users that each AP serves."""
    H = known.channel * allocation.served.unsqueeze(-1)
    return H.mH.resolve_conj()


MRT = Local(lambda streams, effective, priority: effective.mH.resolve_conj().contiguous(), rank_one="mrt")

PRECODERS["mrt"] = local_precoder(MRT, design=mrt)
