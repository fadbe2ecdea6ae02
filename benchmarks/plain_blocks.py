"""The textbook's setup in plain NumPy, from drawing to the rates. It shares no code with cfbeam."""

import numpy as np

APS, USERS, ANTENNAS, PILOTS, COHERENCE, SIDE_M = 100, 40, 4, 10, 200, 1000
AP_MW, USER_MW, NOISE_DBM = 200, 100, -174 + 10 * np.log10(20e6) + 7
IDENTITY = np.eye(ANTENNAS)


def covariances(random: np.random.Generator) -> np.ndarray:
    """R [L, K, M, M] over the noise power in mW."""

    def wrapped(offsets: np.ndarray) -> np.ndarray:
        return (offsets + SIDE_M / 2) % SIDE_M - SIDE_M / 2

    aps, users = (SIDE_M * random.random((count, 2)) for count in (APS, USERS))
    x, y = np.moveaxis(wrapped(users - aps[:, None]), -1, 0)
    distance, apart = np.sqrt(x**2 + y**2 + 100), np.linalg.norm(wrapped(users - users[:, None]), axis=-1)
    shadowing = random.standard_normal((APS, USERS)) @ np.linalg.cholesky(16 * 2 ** (-apart / 9)).T
    gain = 10 ** ((-30.5 - 36.7 * np.log10(distance) + shadowing - NOISE_DBM) / 10)
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    errors, weights = np.radians(15) * nodes, np.outer(weights, weights).ravel() / weights.sum() ** 2
    sines, cosines = np.sin(np.arctan2(y, x)[..., None] + errors), np.cos(np.arcsin(10 / distance)[..., None] + errors)
    step = np.exp(1j * np.pi * (sines[..., None] * cosines[..., None, :]).reshape(APS, USERS, -1))
    column = np.stack([step**lag @ weights for lag in range(ANTENNAS)], -1)
    lags = np.subtract.outer(range(ANTENNAS), range(ANTENNAS))
    return gain[..., None, None] * np.where(lags >= 0, column[..., abs(lags)], column[..., abs(lags)].conj())


def pilots_and_clusters(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's pilot [K], and who serves whom, [L, K]."""
    masters, pilots, serves = gain.argmax(0), np.arange(USERS), np.zeros(gain.shape, bool)
    for user in range(PILOTS, USERS):
        pilots[user] = np.bincount(pilots[:user], gain[masters[user], :user]).argmin()
    serves[masters, range(USERS)] = True
    for pilot in range(PILOTS):
        serves[range(APS), (gain * (pilots == pilot)).argmax(1)] = True
    return pilots, serves


class Drop:
    """One drop's blocks: `h` and its `estimate` [L, K, M, T], the `error`'s covariance, the `gain` and who `serves`."""

    def __init__(self, blocks: int, random: np.random.Generator) -> None:
        def fading(count: int) -> np.ndarray:
            return random.standard_normal((APS, count, ANTENNAS, blocks, 2)).view(complex)[..., 0] / 2**0.5

        covariance, energy = covariances(random), PILOTS * USER_MW
        self.gain, self.h = covariance[..., 0, 0].real, np.linalg.cholesky(covariance) @ fading(USERS)
        pilots, self.serves = pilots_and_clusters(self.gain)
        on_pilot = 1.0 * (pilots == np.arange(PILOTS)[:, None])
        sent = (on_pilot @ self.h.reshape(APS, USERS, -1)).reshape(APS, PILOTS, ANTENNAS, -1)
        heard = energy**0.5 * sent + fading(PILOTS)
        total = IDENTITY + energy * np.einsum("pk,lkmn->lpmn", on_pilot, covariance)
        mapping = energy**0.5 * covariance @ np.linalg.inv(total)[:, pilots]
        self.estimate, self.error = mapping @ heard[:, pilots], covariance - energy**0.5 * mapping @ covariance
        self.blocks = blocks

    def local(self, name: str, ap: int) -> np.ndarray:
        """The vectors [T, M, its users] of `mrt`, `l_mmse` or `lp_mmse` at one AP."""
        directions = self.estimate[ap, self.serves[ap]].T
        if name == "mrt":
            return directions
        counted = self.serves[ap] | (name == "l_mmse")
        columns = self.estimate[ap, counted].T
        matrix = USER_MW * (columns @ columns.conj().swapaxes(1, 2) + self.error[ap, counted].sum(0)) + IDENTITY
        return np.linalg.solve(matrix, directions)

    def p_mmse(self) -> np.ndarray:
        """Its vectors [T, L, M, K]."""
        vectors = np.zeros((self.blocks, APS, ANTENNAS, USERS), complex)
        for user, own in enumerate(self.serves.T):
            rivals = np.flatnonzero(self.serves[own].any(0))
            columns = self.estimate[np.ix_(own, rivals)]
            inverse = np.linalg.inv(IDENTITY + USER_MW * self.error[np.ix_(own, rivals)].sum(1))
            plain, eased = (
                np.ascontiguousarray(values.transpose(3, 0, 2, 1)).reshape(self.blocks, -1, len(rivals))
                for values in (columns, inverse[:, None] @ columns)
            )
            system = USER_MW * plain.conj().swapaxes(1, 2) @ eased + np.eye(len(rivals))
            directions = eased @ np.linalg.solve(system, 1.0 * (rivals == user)[None, :, None])
            vectors[..., user][:, own] = directions.reshape(self.blocks, -1, ANTENNAS)
        return vectors

    def with_lsfd(self, name: str, lsfd: str) -> np.ndarray:
        """Local combiners [T, L, M, K] with their weights."""
        vectors = np.zeros((self.blocks, APS, ANTENNAS, USERS), complex)
        mean, variance = np.zeros((APS, USERS, USERS), complex), np.zeros((APS, USERS, USERS))
        for ap, own in enumerate(self.serves):
            vectors[:, ap][..., own] = local = self.local(name, ap)
            if lsfd != "none":
                outputs = local.conj().swapaxes(1, 2) @ self.h[ap].T
                mean[ap, own], variance[ap, own] = outputs.mean(0), outputs.var(0)
        if lsfd == "none":
            return vectors
        noise, weights = squared(vectors).sum(2).mean(0), np.zeros((APS, USERS), complex)
        for user, own in enumerate(self.serves.T):
            counted = self.serves[own].any(0) | (lsfd == "optimal")
            others = mean[own, user][:, counted & (np.arange(USERS) != user)]
            diagonal = USER_MW * variance[own, user][:, counted].sum(1) + noise[own, user]
            matrix = USER_MW * others @ others.conj().T + np.diag(diagonal)
            weights[own, user] = np.linalg.solve(matrix, mean[own, user, user])
        return vectors * weights[:, None]


def squared(values: np.ndarray) -> np.ndarray:
    """`|z|²`."""
    return values.real**2 + values.imag**2


def received(h: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`Σ_l h_lk^H v_lj` [T, k, j]."""
    return h.transpose(3, 1, 0, 2).reshape(len(vectors), USERS, -1).conj() @ vectors.reshape(len(vectors), -1, USERS)


def downlink(precoder: str, blocks: int, random: np.random.Generator) -> np.ndarray:
    """One drop's hardening bounds [K] with `mrt`, `l_mmse`, `lp_mmse` or `p_mmse`."""
    drop = Drop(blocks, random)
    gain, serves = drop.gain, drop.serves
    if precoder != "p_mmse":
        sent = np.zeros((blocks, APS, ANTENNAS, USERS), complex)
        for ap, own in enumerate(serves):
            directions, shares = drop.local(precoder, ap), gain[ap, own] ** 0.5 / (gain[ap, own] ** 0.5).sum()
            sent[:, ap][..., own] = directions * np.sqrt(AP_MW * shares / squared(directions).sum(1).mean(0))
    else:
        sent = drop.p_mmse()
        norms = squared(sent).sum(2).mean(0)
        largest, claim = np.sqrt(norms.max(0) / norms.sum(0)), (gain * serves).sum(0) ** -0.5
        load = (serves @ (claim * largest))[:, None] * serves
        sent *= np.sqrt(claim / largest * AP_MW / load.max(0) / norms.sum(0))

    amplitudes = received(drop.h, sent)
    signal, everything = squared(amplitudes.diagonal(0, 1, 2).mean(0)), squared(amplitudes).sum(-1).mean(0)
    return (1 - PILOTS / COHERENCE) * np.log2(1 + signal / (1 + everything - signal))


def uplink(precoder: str, blocks: int, random: np.random.Generator, rate: str, lsfd: str = "optimal") -> np.ndarray:
    """The same in the uplink, where the `rate` is `hardening` or `estimated`."""
    drop = Drop(blocks, random)
    vectors = drop.p_mmse() if precoder == "p_mmse" else drop.with_lsfd(precoder, lsfd)
    amplitudes = received(drop.estimate if rate == "estimated" else drop.h, vectors) * USER_MW**0.5
    own, everything = amplitudes.diagonal(0, 1, 2), squared(amplitudes).sum(1) + squared(vectors).sum((1, 2))
    if rate == "estimated":
        everything += USER_MW * (vectors.conj() * (drop.error.sum(1) @ vectors)).real.sum((1, 2))
    else:
        own, everything = own.mean(0, keepdims=True), everything.mean(0, keepdims=True)
    return (1 - PILOTS / COHERENCE) * np.log2(1 + squared(own) / (everything - squared(own))).mean(0)
