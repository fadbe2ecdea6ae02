"""Maximum ratio transmission: `V = H^H`."""

from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local

MRT = Local(lambda links, effective, priority: effective.mH.resolve_conj().contiguous(), rank_one="mrt")

PRECODERS["mrt"] = local_precoder(MRT)
