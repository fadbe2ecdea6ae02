"""My idea, for the tutorial in docs/own-methods.md: an AP also spares the users whom it does not serve."""

import torch


def precoder(channels, beams, effective, serves, leakage=1.0):
    """V [N, L, chain, stream] from H [N, L, user, chain]. `leakage` weighs the users who are not served."""
    power = channels.stream_snr.sum(-1, keepdim=True) / channels.network.users
    weight = power * torch.where(serves, 1.0, leakage)  # [N, L, user]
    gram = torch.einsum("nlk,n...lkr,n...lks->n...lrs", weight + 0j, effective.conj(), effective)
    return torch.linalg.solve(gram + torch.eye(beams.shape[-1], device=beams.device), effective.mH)


def robust(channels, beams, effective, error_effective, uplink_snr):
    """L-MMSE in coherence blocks, from H [N, T, L, user, chain]. It allows for the error of the estimate."""
    p = uplink_snr[:, None, None, None, None]
    errors = error_effective.sum(dim=2)[:, None]  # Over the users. It is the same in all blocks.
    noise = torch.eye(beams.shape[-1], device=beams.device)
    return torch.linalg.solve(p * (effective.mH @ effective + errors) + noise, effective.mH)
