"""What the kernels read, and the memory that they work in. Shapes in brackets count vectors or elements."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.threads import stop_flag
from cfbeam.kernels.lanes import COMPLEX, LANES, REAL
from cfbeam.kernels.networks import Networks
from cfbeam.kernels.pointers import Pointer, Record, Zeros

ZF, MMSE, MRT, CAPTURED = range(4)
KINDS = {"zf": ZF, "mmse": MMSE, "mrt": MRT, "captured": CAPTURED}


class Site(NamedTuple):
    """The AP that a trial is visiting. It is small enough to stay in the first cache.

    Its users stand in its own order, those whom it serves first. So the work for a candidate grows with its number of
    streams times K, and not with K².
    """

    kind: int  # What scores the beams: one of KINDS.
    by_rate: bool  # Whether the score is the sum-rate, or else the direct-link power.
    in_basis: bool  # Whether a beam counts once, however many chains are on it.
    serves_all: bool  # Whether every AP serves every user, so that its order is the network's.
    users: int  # K
    size: int  # B
    subcarriers: int  # F
    chain_count: int  # R
    most_streams: int  # S
    most_columns: int  # The most users in a design: S, or K.
    blocks: int  # Of a vector over the users.
    slot_blocks: int  # Of a vector over the slots.
    antenna_blocks: int  # Of a vector over the antennas; 0 if the beams are orthonormal.
    width: int  # The blocks of a column of `state`: those three together.
    sent: int  # The first of them that counts for the transmitted norm,
    sent_end: int  # and the one after the last.
    codebook: Any  # [B] vectors over the antennas.
    order: Any  # [K]: the users.
    streams: Any  # [1]: how many it serves,
    columns: Any  # [1]: and how many are in its design.
    outside: Any  # A real vector: 1 for the users who are not.
    gains: Any  # [F, B] vectors over the users.
    priority: Any  # [F] real vectors: each user's weight in the design; 0 if it is blocked or not served.
    weight: Any  # [F] real vectors: S. It is the priority, except while a precoder is being built.
    amplitude: Any  # A real vector: the root of each stream's SNR.
    background: Any  # [F] vectors: each user's signal (real part) and interference from the streams it does not send.
    chains: Any  # [R]: each chain's beam, or -1.
    changed: Any  # [1]: whether the visit has given any of them another one.
    slot_of: Any  # [B]: each beam's slot, or -1.
    holders: Any  # [R]: the number of chains on each slot's beam.
    used: Any  # [1]: the blocks over the slots in which any has been taken. V is zero in the others.
    share: Any  # A real vector: its reciprocal, or 0.
    full_rank: Any  # [F]: the rank that ZF can reach: the users with a priority, with twins counted once.
    twins: Any  # [F]: whether there are any.
    deficit: Any  # [F]: that rank, less the rank of the beams.
    basis: Any  # [R + 1] vectors over the antennas: an orthonormal basis of the beams, if they are not,
    rank: Any  # [1]: and its length.
    raising: Any  # [R]: whether each chain's beam is outside the span of those before it.
    pair: Any  # [1]: whether the closed form of pair.py applies.
    state: Any  # [F, column] columns: see updates.py.
    step: Any  # One such column.
    y: Any  # A vector over the users.
    scratch: Any  # Another, or one over the slots.
    scale: Any  # A real one.
    received: Any  # [stream] vectors over the users: a candidate's T.
    allowed: Any  # [B]: whether the chain may take each beam.
    candidates: Any  # [B + 1]: those beams as a list,
    repeats: Any  # the ones that other chains hold,
    raises: Any  # and whether each candidate is outside the span of the other chains' beams.
    group: Any  # [K] blocks: the gains of four candidates,
    ratios: Any  # their c,
    norms: Any  # and the squared norms of their V's columns.
    scores: Any  # [B]: the candidates' scores,
    excess: Any  # and the part of each that is still a product: see scores.py.


class Trial(NamedTuple):
    """A batch of networks, and the state of the search in one of them. An AP's amplitudes are [F, S] vectors."""

    aps: int  # L
    slots: int  # The beams of an AP, as users see them.
    enforce_bcc: bool
    all_users: bool  # Whether the users whom an AP does not serve are in its design too.
    gains: Any  # [N, L, F, K, B + 1]
    priority: Any  # [N, L, F, K]
    ranks: Any  # [N, L, F]: see `Site.full_rank`.
    amplitude: Any  # [N, L, K]
    order: Any  # [N, L, K]
    streams: Any  # [N, L]
    slot: Any  # [N, L, R]: each chain's place among the `slots`.
    stop: Any  # [1]: set when the user interrupts.
    beams: Any  # [L, slots]
    contributions: Any  # [L] amplitudes: what each AP adds.
    first_states: Any  # [L] states: those of the start, which the linear search's first pass takes up again.
    received: Any  # [F, K] vectors: T, their sum in the network's order.
    others: Any  # Amplitudes: T without the AP that is visited, in its order and for its streams.
    silence: Any  # Zero amplitudes.
    proposal: Any  # Amplitudes of that AP, not yet accepted,
    moved: Any  # and the network's beams [L, slots] that go with them.
    owner: Any  # [B]: each beam's user, or -1.
    waiting: Any  # [K]: whether a user is served and owns no beam yet.
    linked: Any  # [B]: marks for the beam swap.


def lay_out(networks: Networks, keep_states: bool) -> tuple[Record, Record]:
    """Memory for one thread that searches these networks."""
    _, aps, subcarriers, users = networks.priority.shape
    book, chains = networks.codebook, networks.slot.shape[-1]
    columns = users if networks.all_users else networks.streams
    beams = _in_blocks(book.matrix.T[:, : 0 if book.orthonormal else None])
    blocks, slot_blocks = -(-users // LANES), -(-chains // LANES)
    width, amplitudes = slot_blocks + blocks + beams.shape[1], subcarriers * networks.streams * blocks

    def integers(count: int) -> Pointer:
        return Zeros(count, torch.int64)

    def complexes(count: int) -> Pointer:
        return Zeros(count, COMPLEX)

    trial = Trial(
        aps=aps,
        slots=networks.slots,
        enforce_bcc=networks.enforce_bcc,
        all_users=networks.all_users,
        gains=Pointer(networks.gains),
        priority=Pointer(networks.priority),
        ranks=Pointer(networks.ranks),
        amplitude=Pointer(networks.snr.sqrt()),
        order=Pointer(networks.order),
        streams=Pointer(networks.served.sum(-1)),
        slot=Pointer(networks.slot),
        stop=Pointer(stop_flag(), shared=True),
        beams=integers(aps * networks.slots),
        contributions=complexes(aps * amplitudes),
        first_states=complexes(aps * subcarriers * columns * width * keep_states),
        received=complexes(subcarriers * users * blocks),
        others=complexes(amplitudes),
        silence=complexes(amplitudes),
        proposal=complexes(amplitudes),
        moved=integers(aps * networks.slots),
        owner=integers(book.size),
        waiting=integers(users),
        linked=integers(book.size),
    )
    site = Site(
        kind=KINDS[networks.algebra],
        by_rate=networks.by_rate,
        in_basis=networks.in_basis,
        serves_all=networks.serves_all,
        users=users,
        size=book.size,
        subcarriers=subcarriers,
        chain_count=chains,
        most_streams=networks.streams,
        most_columns=columns,
        blocks=blocks,
        slot_blocks=slot_blocks,
        antenna_blocks=beams.shape[1],
        width=width,
        sent=0 if book.orthonormal else slot_blocks + blocks,
        sent_end=slot_blocks if book.orthonormal else width,
        codebook=Pointer(beams, COMPLEX),
        order=integers(users),
        streams=integers(1),
        columns=integers(1),
        outside=Zeros(blocks, REAL),
        gains=complexes(subcarriers * book.size * blocks),
        priority=Zeros(subcarriers * blocks, REAL),
        weight=Zeros(subcarriers * blocks, REAL),
        amplitude=Zeros(blocks, REAL),
        background=complexes(subcarriers * blocks),
        chains=integers(chains),
        changed=integers(1),
        slot_of=integers(book.size),
        holders=integers(chains),
        used=integers(1),
        share=Zeros(slot_blocks, REAL),
        full_rank=integers(subcarriers),
        twins=integers(subcarriers),
        deficit=integers(subcarriers),
        basis=complexes((chains + 1) * beams.shape[1]),
        rank=integers(1),
        raising=integers(chains),
        pair=integers(1),
        state=complexes(subcarriers * columns * width),
        step=complexes(width),
        y=complexes(blocks),
        scratch=complexes(max(blocks, slot_blocks)),
        scale=Zeros(blocks, REAL),
        received=complexes(networks.streams * blocks),
        allowed=integers(book.size),
        candidates=integers(book.size + 1),
        repeats=integers(book.size + 1),
        raises=integers(book.size),
        group=complexes(users),
        ratios=complexes(LANES * slot_blocks),
        norms=Zeros(users, REAL),
        scores=Zeros(book.size, torch.float64),
        excess=Zeros(book.size, torch.float64),
    )
    return Record(trial), Record(site)


def _in_blocks(vectors: Tensor) -> Tensor:
    """Complex vectors [B, M] as blocks [B, ⌈M/4⌉, 2, 4]."""
    padded = pad(vectors, (0, -vectors.shape[1] % LANES)).contiguous()
    return torch.view_as_real(padded).view(len(vectors), padded.shape[1] // LANES, LANES, 2).mT.contiguous()
