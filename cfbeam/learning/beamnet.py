"""`beamnet`: a small network that scores every beam at every AP, with the same weights for all.

ZF and MMSE rates depend only on the set of beams at an AP, so it learns which beams belong to that
set, and not which chain the teacher happened to put them on.

It starts from the power that the angles put on each beam. Its layers convolve around the ring of beams, and share a
mean over the APs. Under BCC it merges the beams into K groups, one for each user, and each AP takes the best of each
group.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from cfbeam.channels.array import LINEAR
from cfbeam.compute.tensors import power
from cfbeam.search.disjoint import take_in_turn
from cfbeam.search.refine.partition import best_of_groups, merge_groups

LINKS_AT_ONCE = 2**13
"""Inference goes through this many links at a time, so that the work stays in cache."""

APS_IN_BATCH = 256


def beam_patterns(angle: Tensor, codebook: Tensor) -> Tensor:
    """The share [N, L, K, B] of each link's power that each beam would capture, from angles [N, L, K]."""
    antennas = len(codebook)
    return power(LINEAR.steering(angle.float(), antennas) @ codebook.to(torch.complex64).conj()) / antennas


def beam_inputs(patterns: Tensor, features: Tensor) -> Tensor:
    """What the network sees of each beam, [N, L, B, 3·F + 3]: sums over the users, so K does not show.

    `patterns` is [N, L, K, B], and `features` [N, L, K, F] are normalized. The angle is in the patterns;
    its place among the weights goes to a constant.
    """
    weights = features.float().clamp(-4, 4)
    weights[..., 1] = 1
    weights = torch.cat([weights, weights[..., :1] - weights[..., :1].mean(1, keepdim=True)], -1)
    return torch.cat([shape.mT @ weights for shape in (patterns, patterns.square(), patterns.sqrt() / 2)], -1)


class BeamNet(nn.Module):
    """Convolutions around the ring of beams, with what all APs make of a beam shared at each layer."""

    def __init__(self, features: int, width: int, layers: int) -> None:
        super().__init__()

        def linear(inputs: int, outputs: int) -> nn.Linear:
            # Made without values, which leaves torch's global generator alone.
            return nn.utils.skip_init(nn.Linear, inputs, outputs, dtype=torch.float32, device="cpu")

        self.embed = linear(3 * features + 3, width)
        self.nearby = nn.ModuleList(linear(3 * width, width) for _ in range(layers))
        self.shared = nn.ModuleList(linear(width, width) for _ in range(layers))
        self.head = linear(width, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        """The log-odds [N, L, B] that a beam is in an AP's set, from `beam_inputs`."""
        state = self.embed(inputs).relu()
        for layer, (nearby, shared) in enumerate(zip(self.nearby, self.shared, strict=True)):
            reach = 2 ** (layer % 3)
            around = torch.cat([state.roll(reach, 2), state, state.roll(-reach, 2)], -1)
            state = state + nearby(around).add_(shared(state.mean(1, keepdim=True))).relu_()
        return self.head(state).squeeze(-1)

    @torch.no_grad()
    def choose(
        self, angle: Tensor, features: Tensor, codebook: Tensor, served: Tensor | None, enforce_bcc: bool
    ) -> Tensor:
        """Beams [N, L, K] from angles [N, L, K] and normalized features; -1 where a link is not `served`."""
        _, aps, users = angle.shape
        step, parts = max(1, LINKS_AT_ONCE // (aps * users)), []
        for piece in (slice(first, first + step) for first in range(0, len(angle), step)):
            patterns = beam_patterns(angle[piece], codebook)
            if served is not None:
                patterns *= served[piece].unsqueeze(-1)
            scores = self(beam_inputs(patterns, features[piece]))
            # With chains off it matters which user a beam serves, so each link weighs the scores by its pattern.
            parts.append(scores if served is None else patterns * scores.sigmoid().unsqueeze(2))
        scores = torch.cat(parts)
        if served is not None:
            return take_in_turn(
                scores, torch.arange(users, device=served.device).expand_as(served), served, enforce_bcc
            )
        if not enforce_bcc:
            return scores.argsort(dim=-1, descending=True, stable=True)[..., :users]
        return best_of_groups(scores, merge_groups(scores, users), users)


def fit_beamnet(
    net: BeamNet,
    inputs: Tensor,
    beams: Tensor,
    *,
    steps: int,
    learning_rate: float,
    seed: int,
    progress: Callable[[], object],
) -> None:
    """Train on `inputs` [N, L, B, C] toward the sets of `beams` [N, L, K], on their device."""
    generator = torch.Generator().manual_seed(seed)
    for layer in (module for module in net.modules() if isinstance(module, nn.Linear)):
        bound = 1 / math.sqrt(layer.in_features)
        for values in (layer.weight, layer.bias):
            nn.init.uniform_(values, -bound, bound, generator=generator)
    net.to(inputs.device)
    count, aps, size, _ = inputs.shape
    in_set = inputs.new_zeros(count, aps, size + 1).scatter_(2, beams + 1, 1.0)[..., 1:]
    optimizer = torch.optim.AdamW(net.parameters(), learning_rate)
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = learning_rate * min((step + 1) / 50, 1 - step / steps)
        batch = torch.randint(count, (max(1, APS_IN_BATCH // aps),), generator=generator).to(inputs.device)
        optimizer.zero_grad()
        functional.binary_cross_entropy_with_logits(net(inputs[batch]), in_set[batch]).backward()
        optimizer.step()
        progress()
