"""My own precoder, by gradient descent on the rates: `python examples/own_precoder.py`."""

import torch

import cfbeam

channels = cfbeam.draw_channels("L4K4M8", realizations=50, seed=0)
start = cfbeam.solve(channels, "refine", "mmse")
analog = cfbeam.dft_codebook(8).T[start.beams].mT  # U, [N, L, M, chain]

weights = start.precoders.clone().requires_grad_()  # [N, L, chain, stream]
optimizer = torch.optim.Adam([weights], lr=0.01)
for _ in range(300):
    # `user_rates` scales nothing, so the limit on power is mine to keep: unit norm for each stream at each AP.
    precoders = weights / torch.linalg.vector_norm(analog @ weights, dim=-2, keepdim=True)
    optimizer.zero_grad()
    (-cfbeam.user_rates(channels, start.beams, precoders).sum()).backward()
    optimizer.step()

for name, precoder in [("MMSE", "mmse"), ("mine", weights), ("cooperative", "cooperative")]:
    print(f"{name}: {cfbeam.evaluate(channels, start.beams, precoder).sum_rate.mean():.2f} bit/s/Hz")
