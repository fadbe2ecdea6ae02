"""What the kernels read, and the memory that they work in. Shapes in brackets count vectors or elements."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.links import Links
from cfbeam.compute.threads import stop_flag
from cfbeam.search.engines.compiled.lanes import COMPLEX, LANES, REAL
from cfbeam.search.engines.compiled.pointers import Pointer, Record

ZF, MMSE, MRT, CAPTURED = range(4)
KINDS = {"zf": ZF, "mmse": MMSE, "mrt": MRT, "cooperative": CAPTURED}


class Site(NamedTuple):
    """The AP that a trial is visiting. It is small enough to stay in the first cache."""

    kind: int  # What scores the beams: one of KINDS.
    by_rate: bool  # Whether the score is the sum-rate, or else the direct-link power.
    plain: bool  # Whether this is ZF on orthonormal beams, with no user left unserved.
    users: int  # K
    size: int  # B
    subcarriers: int  # F
    blocks: int  # Of a vector over the users, the streams or the slots.
    width: int  # The blocks of a column of `state`.
    sent: int  # The first of them that counts for the transmitted norm,
    sent_end: int  # and the one after the last.
    codebook: Any  # [B] vectors over the antennas; empty ones if the beams are orthonormal.
    gains: Any  # [F, B] vectors over the users.
    priority: Any  # [F] real vectors: each user's weight in the design; 0 if it is blocked or not served.
    weight: Any  # [F] real vectors: S. It is the priority, except while a precoder is being built.
    amplitude: Any  # A real vector: the root of each stream's SNR.
    chains: Any  # [K]: each chain's beam, or -1.
    slot_of: Any  # [B]: each beam's slot, or -1.
    holders: Any  # [K]: the number of chains on each slot's beam.
    share: Any  # A real vector: its reciprocal, or 0.
    deficit: Any  # [F]: the users with a priority, less the distinct beams.
    pair: Any  # [1]: whether the closed form of pair.py applies.
    state: Any  # [F, stream] columns: see updates.py.
    step: Any  # One such column.
    y: Any  # A vector over the streams.
    scratch: Any  # Another.
    scale: Any  # A real one.
    received: Any  # [stream] vectors over the users: a candidate's T.
    allowed: Any  # [B]: whether the chain may take each beam.
    candidates: Any  # [B + 1]: those beams as a list,
    repeats: Any  # and the ones that other chains hold.
    group: Any  # [K] blocks: the gains of four candidates,
    ratios: Any  # their c,
    norms: Any  # and the squared norms of their V's columns.
    scores: Any  # [B]: the candidates' scores,
    excess: Any  # and the part of each that is still a product: see scores.py.


class Trial(NamedTuple):
    """A batch of networks, and the state of the search in one of them. Amplitudes are [F, stream] vectors."""

    aps: int  # L
    enforce_bcc: bool
    gains: Any  # [N, L, F, K, B + 1]
    priority: Any  # [N, L, F, K]
    amplitude: Any  # [N, L, K]
    stop: Any  # [1]: set when the user interrupts.
    beams: Any  # [L, K]
    contributions: Any  # [L] amplitudes: what each AP adds.
    received: Any  # Their sum.
    others: Any  # The same without the AP that is visited.
    silence: Any  # Zero amplitudes.
    proposal: Any  # Amplitudes of that AP, not yet accepted,
    moved: Any  # and the network's beams [L, K] that go with them.
    owner: Any  # [B]: each beam's user, or -1.
    waiting: Any  # [K]: whether a user is served and owns no beam yet.
    linked: Any  # [B]: marks for the swap.


def lay_out(links: Links, score: str, by_rate: bool, enforce_bcc: bool) -> tuple[Record, Record]:
    """Memory for one thread that searches the networks of `links` [N, L] by a `score` of `KINDS`."""
    book = links.codebook
    _, aps, subcarriers, users = links.channel_gain.shape
    beams = _in_blocks(book.matrix.T[:, : 0 if book.orthonormal else None])
    blocks = -(-users // LANES)
    width, amplitudes = 2 * blocks + beams.shape[1], subcarriers * users * blocks
    priority = links.designed * (links.snr.unsqueeze(-2) if score == "mmse" else links.snr.new_ones(()))

    def integers(count: int) -> Pointer:
        return Pointer.zeros(count, torch.int64)

    def complexes(count: int) -> Pointer:
        return Pointer.zeros(count, COMPLEX)

    trial = Trial(
        aps=aps,
        enforce_bcc=enforce_bcc,
        gains=Pointer(links.gains),
        priority=Pointer(priority),
        amplitude=Pointer(links.snr.sqrt()),
        stop=Pointer(stop_flag()),
        beams=integers(aps * users),
        contributions=complexes(aps * amplitudes),
        received=complexes(amplitudes),
        others=complexes(amplitudes),
        silence=complexes(amplitudes),
        proposal=complexes(amplitudes),
        moved=integers(aps * users),
        owner=integers(book.size),
        waiting=integers(users),
        linked=integers(book.size),
    )
    site = Site(
        kind=KINDS[score],
        by_rate=by_rate,
        plain=score == "zf" and book.orthonormal and links.serves_all,
        users=users,
        size=book.size,
        subcarriers=subcarriers,
        blocks=blocks,
        width=width,
        sent=0 if book.orthonormal else 2 * blocks,
        sent_end=blocks if book.orthonormal else width,
        codebook=Pointer(beams, COMPLEX),
        gains=complexes(subcarriers * book.size * blocks),
        priority=Pointer.zeros(subcarriers * blocks, REAL),
        weight=Pointer.zeros(subcarriers * blocks, REAL),
        amplitude=Pointer.zeros(blocks, REAL),
        chains=integers(users),
        slot_of=integers(book.size),
        holders=integers(users),
        share=Pointer.zeros(blocks, REAL),
        deficit=integers(subcarriers),
        pair=integers(1),
        state=complexes(subcarriers * users * width),
        step=complexes(width),
        y=complexes(blocks),
        scratch=complexes(blocks),
        scale=Pointer.zeros(blocks, REAL),
        received=complexes(users * blocks),
        allowed=integers(book.size),
        candidates=integers(book.size + 1),
        repeats=integers(book.size + 1),
        group=complexes(users),
        ratios=complexes(LANES * blocks),
        norms=Pointer.zeros(users, REAL),
        scores=Pointer.zeros(book.size, torch.float64),
        excess=Pointer.zeros(book.size, torch.float64),
    )
    return Record(trial), Record(site)


def _in_blocks(vectors: Tensor) -> Tensor:
    """Complex vectors [B, M] as blocks [B, ⌈M/4⌉, 2, 4]."""
    padded = pad(vectors, (0, -vectors.shape[1] % LANES)).contiguous()
    return torch.view_as_real(padded).view(len(vectors), padded.shape[1] // LANES, LANES, 2).mT.contiguous()
