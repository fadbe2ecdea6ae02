"""What `torch.save` wrote: a tensor, or dicts, lists and tuples of them. No pickled code is run."""

import pickle
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from functools import cache, partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.channels.files.arrays import (
    Selection,
    StoredArray,
    check_load_limit,
    in_memory,
    mapped,
    stacked,
    unreadable,
)
from cfbeam.channels.files.numpy_files import checked_start
from cfbeam.errors import InputError

SAFE_TORCH = "2.10"
"""Before this, a crafted file could get past `weights_only` (CVE-2025-32434, CVE-2026-24747)."""

OLD_SIGNATURE = b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46"
"""Of the format before torch 1.6, which is no zip file."""


def torch_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's tensors, as `key/key`; a lone one as `h`. A list of equal tensors is stacked."""
    if torch.torch_version.TorchVersion(torch.__version__) < SAFE_TORCH:
        raise InputError(
            f"torch {torch.__version__} cannot load {path} without risk of running code in it; upgrade to torch "
            f"{SAFE_TORCH} or later, or save the channels with numpy.savez"
        )
    if zipfile.is_zipfile(path):
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                if member.compress_type != zipfile.ZIP_STORED:
                    if "/data/" in member.filename:
                        raise ValueError("its tensors are compressed, which torch.save never does")
                elif member.CRC:
                    checked_start(file, member)
        load: Any = partial(_load, path, True)
    else:
        check_load_limit(path, path.stat().st_size)
        load = cache(partial(_load, path, False))

    def contents(keys: tuple[Any, ...], value: Any) -> Iterator[tuple[str, StoredArray]]:
        name = "/".join(map(str, keys)) or "h"
        if isinstance(value, Mapping):
            for key in value:
                yield from contents((*keys, key), value[key])
        elif isinstance(value, list | tuple):
            items = [found for index, item in enumerate(value) for found in contents((*keys, index), item)]
            whole = stacked([array for _, array in items], (len(items),))
            yield from [(name, whole)] if whole.numeric and all(isinstance(x, Tensor) for x in value) else items
        elif isinstance(value, Tensor) and value.layout == torch.strided and value.dtype != torch.bool:
            axis = max(range(value.ndim), key=lambda axis: (value.shape[axis] > 1) * value.stride(axis), default=0)
            row = value.element_size() * (value.stride(axis) if value.ndim else 1)
            yield name, mapped(tuple(value.shape), row, axis, partial(_part, load, keys))
        else:
            yield name, in_memory(np.asarray(value)) if isinstance(value, int | float) else unreadable(())

    return dict(contents((), load()))


def _load(path: Path, mmap: bool) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(str(path), map_location="cpu", weights_only=True, mmap=mmap)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} is damaged, or holds more than tensors, which would have to be unpickled; "
            "save only tensors, as in torch.save({'h': torch.as_tensor(h)}, FILE)"
        ) from None
    return vars(content) if hasattr(content, "stream_snr") else content


def _part(load: Any, keys: tuple[Any, ...], selection: Selection) -> NDArray[Any]:
    part = reduce(getitem, keys, load()).detach()[selection]
    return part.to(torch.complex128 if part.is_complex() else torch.float64, copy=True).resolve_conj().numpy()
