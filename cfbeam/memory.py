"""How much is worked on at once."""

import torch

HOST_BUDGET = 2**30
"""Bytes for one batch's tensors on the CPU."""

PIECE_BYTES = 2**25
"""Bytes for the tensors of the piece that one thread works on."""

DEVICE_SHARE = 0.5
"""Of a GPU's free memory. The rest is for the allocator's waste and the libraries' own workspaces."""


def batch_budget(device: torch.device) -> int:
    """Bytes for one batch's tensors on that device."""
    if device.type != "cuda":
        return HOST_BUDGET
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(DEVICE_SHARE * (torch.cuda.mem_get_info(device)[0] + cached))
