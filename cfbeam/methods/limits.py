"""No precoder gets a rate unless it keeps to the power for which the upper bound holds."""

from torch import Tensor

from cfbeam.compute.tensors import column_power
from cfbeam.methods.method import Method
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.power import check_power


def check_limits(method: Method, allocation: Allocation, radiated: Tensor, precoders: Tensor) -> None:
    """Refuse `‖U v‖²` [N, F or 1, L, K] above the limits. The `precoders` [N, F, L, R, K] are those before scaling."""
    if method.precoder.scale is None and not allocation.codebook.orthonormal:
        # Large weights on nearly dependent beams cancel, and leave their rounding in the norms.
        radiated = (radiated.sqrt() - 1e-14 * column_power(precoders).sqrt()).clamp_min(0).square()
    name, spent = method.named("precoder"), radiated * allocation.snr
    if method.splits_power:
        remedy = "scale its answer, or that of the power rule, so that no AP passes the sum of its stream_snr"
        check_power(name, spent.sum(-1), allocation.limit, remedy)
    else:
        check_power(name, spent, allocation.snr, "scale each stream to ‖U v‖ = 1, or declare that it splits_power")
