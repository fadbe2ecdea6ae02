"""The kernels' entries, compiled once for a machine and then read from numba's cache."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from cfbeam.channels.codebooks import INDEPENDENT
from cfbeam.compute.tensors import RESOLUTION, TIE, TINY
from cfbeam.errors import note
from cfbeam.kernels.cooperative import signals
from cfbeam.kernels.inverse import inverses
from cfbeam.kernels.linear import linear_trials
from cfbeam.kernels.p_mmse import streams
from cfbeam.kernels.powers import powers
from cfbeam.kernels.reactions import reactions
from cfbeam.kernels.refine import refine_trials

ENTRIES: dict[str, Callable[..., None]] = {
    "linear": linear_trials,
    "inverse": inverses,
    "p_mmse": streams,
    "cooperative": signals,
    "powers": powers,
    "reactions": reactions,
    "refine": refine_trials,
}
"""The two that take longest to compile stand at the ends, from which the tests' two workers start."""


class _Announcement(event.Listener):
    """Speaks when numba begins to compile, which it does not if its cache has the kernel."""

    def __init__(self, name: str, kept: bool) -> None:
        self.message: str | None = f"compiling the {name} kernel for this processor, which takes up to 30 s; " + (
            "later runs reuse it" if kept else "to keep it for later runs, set NUMBA_CACHE_DIR to a writable folder"
        )

    def on_start(self, event: Any) -> None:
        if self.message:
            note(self.message)
            self.message = None

    def on_end(self, event: Any) -> None:
        pass


def load(name: str, example: tuple[Any, ...]) -> Callable[..., None]:
    """One of the `ENTRIES`, for arguments like the `example`. It releases the interpreter's lock."""
    signature = tuple(map(numba.typeof, example))
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    entry = ENTRIES[name]
    # numba notices changes to the entry's own file only, but names the cache after the function.
    constants = repr((INDEPENDENT, RESOLUTION, TIE, TINY)).encode()
    entry.__qualname__ = f"{name}_{hashlib.sha256(sources + constants).hexdigest()[:16]}"

    def compiled(kept: bool) -> Callable[..., None]:
        with event.install_listener("numba:compile", _Announcement(name, kept)):
            return numba.njit(signature, nogil=True, cache=kept, error_model="numpy", no_cfunc_wrapper=True)(entry)

    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    try:
        files = FunctionCache(entry)
    except RuntimeError:  # No folder may be written to.
        return compiled(kept=False)
    for attempt in (lambda: _read(entry, files, signature), lambda: compiled(kept=True)):
        with suppress(Exception):
            return attempt()
    # Damage makes unpickling fail in any number of ways. Without its files the cache starts afresh.
    try:
        for file in Path(files.cache_path).glob(f"*.{entry.__qualname__}-*.nb[ic]"):
            file.unlink()
        return compiled(kept=True)
    except OSError:
        return compiled(kept=False)


def _read(entry: Callable[..., None], files: Any, signature: tuple[Any, ...]) -> Callable[..., None]:
    """A kernel from the cache; an error if it is not there. numba's own way first imports its whole compiler."""
    kernel: Any = numba.njit(entry)
    rtsys.initialize(kernel.targetctx)
    kernel.add_overload(files._load_overload(signature, kernel.targetctx))
    kernel.disable_compile()
    return cast(Callable[..., None], kernel)
