"""The model in plain NumPy loops, one realization at a time, for the tests to compare against."""

import itertools

import numpy as np

TIE = 1e-9


def dft(antennas):
    return np.exp(-2j * np.pi * np.outer(range(antennas), range(antennas)) / antennas) / np.sqrt(antennas)


def added(h, snr, beams, precoder, codebook):
    """What one AP adds to T."""
    on = np.flatnonzero(np.asarray(beams) >= 0)
    total = np.zeros((len(h), len(h)), complex)
    if len(on):
        analog = codebook[:, np.asarray(beams)[on]]
        known = h[on].conj() @ analog
        if precoder == "zf":
            digital = np.linalg.pinv(known, rcond=1e-13)
        elif precoder == "mmse":
            digital = known.conj().T @ np.linalg.inv(np.diag(snr[on]) @ known @ known.conj().T + np.eye(len(on)))
        else:
            digital = known.conj().T
        for column, stream in zip((analog @ digital).T, on, strict=True):
            if np.any(h[stream].conj() @ analog):
                total[:, stream] = np.sqrt(snr[stream]) * h.conj() @ column / np.linalg.norm(column)
    return total


def rates(received):
    powers = abs(received) ** 2
    return np.log2(1 + powers.diagonal() / (1 + (powers * (1 - np.eye(len(powers)))).sum(1)))


class Realization:
    def __init__(self, h, snr, precoder="zf", bcc="full"):
        self.h, self.snr, self.precoder, self.enforce = (
            np.asarray(h),
            np.asarray(snr),
            precoder,
            bcc == "full",
        )
        self.aps, self.users, self.size = self.h.shape
        self.codebook = dft(self.size)

    def added(self, beams, ap):
        return added(self.h[ap], self.snr[ap], beams[ap], self.precoder, self.codebook)

    def received(self, beams):
        return sum(self.added(beams, ap) for ap in range(self.aps))

    def sum_rate(self, beams, *_):
        return rates(self.received(beams)).sum()

    def user_rate(self, beams, slots):
        return rates(self.received(beams))[slots[0][1]]

    def own_power(self, beams, slots):
        return (abs(self.added(beams, slots[0][0]).diagonal()) ** 2).sum()

    def direct_power(self, beams):
        return (abs(self.received(beams).diagonal()) ** 2).sum()

    def segment(self, beams, owner, slots, score):
        """Give the (AP, user) `slots` their best allowed beams."""
        slots, users, options = (
            [slot for slot in slots if beams[slot] >= 0],
            set(np.nonzero(beams >= 0)[1]),
            [],
        )
        for choice in itertools.product(range(self.size), repeat=len(slots)) if slots else ():
            trial, claims, clash = beams.copy(), dict(owner), False
            for slot, beam in zip(slots, choice, strict=True):
                trial[slot] = beam
                clash |= claims.setdefault(beam, slot[1]) != slot[1]
            if not self.enforce or not (clash or len(claims) + len(users - set(claims.values())) > self.size):
                options.append((score(trial, slots), trial, claims))
        return first_best(options)[1:] if options else (beams, owner)

    def search(self, algo, starts, iters):
        """Beams [L, K] from `starts` [inits, L, K], which hold -1 for the chains that are off."""
        aps, users, seen = range(self.aps), range(self.users), []
        if algo == "exhaustive":
            return self.segment(starts[0], {}, list(itertools.product(aps, users)), self.sum_rate)[0]
        for start, rotation in itertools.product(starts, aps if "iis" in algo else [0]):
            order, beams = np.roll(aps, -rotation), start
            if algo == "semicentralized":
                segments, score = [[(ap, user) for ap in aps] for user in users], self.user_rate
            elif algo.startswith("semilinear"):
                segments, score = [[(ap, user) for user in users] for ap in order], self.sum_rate
            else:
                segments = [[slot] for slot in itertools.product(order, users)]
                score = self.own_power if algo.endswith("dl") else self.sum_rate
            for _ in range(iters):
                owner = {}
                for slots in segments:
                    beams, owner = self.segment(beams, owner, slots, score)
                seen.append(((self.direct_power if algo.endswith("dl") else self.sum_rate)(beams), beams))
        return first_best(seen)[1]


def first_best(options):
    best = max(option[0] for option in options)
    return next(option for option in options if option[0] >= best - TIE * abs(best))
