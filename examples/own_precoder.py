"""My own precoder, by gradient descent on the rates: `python examples/own_precoder.py`.

It is a function, so under pilots it is given only the estimate, and is judged on the true channel.
"""

import torch

import cfbeam


def descend(channels: cfbeam.Channels, beams: torch.Tensor, codebook: torch.Tensor, steps: int = 300) -> torch.Tensor:
    """Precoders [N, L, chain, stream], from local MMSE's on."""
    analog = codebook.T[beams].mT  # U, [N, L, M, chain]
    weights = cfbeam.evaluate(channels, beams, "mmse", codebook=codebook).precoders.requires_grad_()
    optimizer = torch.optim.Adam([weights], lr=0.01)
    for _ in range(steps):
        # `user_rates` scales nothing, so the limit on power is mine to keep: unit norm for each stream at each AP.
        precoders = weights / torch.linalg.vector_norm(analog @ weights, dim=-2, keepdim=True).clamp_min(1e-12)
        optimizer.zero_grad()
        (-cfbeam.user_rates(channels, beams, precoders, codebook=codebook).sum()).backward()
        optimizer.step()
    return weights


if __name__ == "__main__":
    channels = cfbeam.draw_channels("L4K4M8", realizations=50, seed=0)
    for csi in ("perfect", "pilots"):
        beams = cfbeam.solve(channels, "refine", "mmse", csi=csi).beams
        for name, precoder in [("MMSE", "mmse"), ("mine", descend), ("cooperative", "cooperative")]:
            print(f"{name}, {csi}: {cfbeam.evaluate(channels, beams, precoder, csi=csi).sum_rate.mean():.2f} bit/s/Hz")
