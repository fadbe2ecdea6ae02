"""The textbook's setup in plain NumPy, from drawing to the hardening bound. It shares no code with cfbeam."""

import numpy as np

APS, USERS, ANTENNAS, PILOTS, COHERENCE, SIDE_M = 100, 40, 4, 10, 200, 1000
AP_MW, USER_MW, NOISE_DBM = 200, 100, -174 + 10 * np.log10(20e6) + 7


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


def rates(precoder: str, blocks: int, random: np.random.Generator) -> np.ndarray:
    """One drop's rates [K] with `mrt`, `l_mmse`, `lp_mmse` or `p_mmse`."""

    def fading(count: int) -> np.ndarray:
        return random.standard_normal((APS, count, ANTENNAS, blocks, 2)).view(complex)[..., 0] / 2**0.5

    covariance, energy, identity = covariances(random), PILOTS * USER_MW, np.eye(ANTENNAS)
    gain, h = covariance[..., 0, 0].real, np.linalg.cholesky(covariance) @ fading(USERS)  # h is [L, K, M, T].
    pilots, serves = pilots_and_clusters(gain)
    on_pilot = 1.0 * (pilots == np.arange(PILOTS)[:, None])
    heard = energy**0.5 * (on_pilot @ h.reshape(APS, USERS, -1)).reshape(APS, PILOTS, ANTENNAS, -1) + fading(PILOTS)
    total = identity + energy * np.einsum("pk,lkmn->lpmn", on_pilot, covariance)
    mapping = energy**0.5 * covariance @ np.linalg.inv(total)[:, pilots]
    estimate, error = mapping @ heard[:, pilots], covariance - energy**0.5 * mapping @ covariance

    sent = np.zeros((blocks, APS, ANTENNAS, USERS), complex)
    if precoder != "p_mmse":
        for ap, own in enumerate(serves):
            directions, shares = estimate[ap, own].T, gain[ap, own] ** 0.5 / (gain[ap, own] ** 0.5).sum()
            if precoder != "mrt":
                counted = own | (precoder == "l_mmse")
                columns = estimate[ap, counted].T
                matrix = USER_MW * (columns @ columns.conj().swapaxes(1, 2) + error[ap, counted].sum(0)) + identity
                directions = np.linalg.solve(matrix, directions)
            sent[:, ap][..., own] = directions * np.sqrt(AP_MW * shares / (abs(directions) ** 2).sum(1).mean(0))
    else:
        for user, own in enumerate(serves.T):
            rivals = np.flatnonzero(serves[own].any(0))
            columns, inverse = (
                estimate[np.ix_(own, rivals)],
                np.linalg.inv(identity + USER_MW * error[np.ix_(own, rivals)].sum(1)),
            )
            plain, eased = (
                np.ascontiguousarray(values.transpose(3, 0, 2, 1)).reshape(blocks, -1, len(rivals))
                for values in (columns, inverse[:, None] @ columns)
            )
            system = USER_MW * plain.conj().swapaxes(1, 2) @ eased + np.eye(len(rivals))
            directions = eased @ np.linalg.solve(system, 1.0 * (rivals == user)[None, :, None])
            sent[..., user][:, own] = directions.reshape(blocks, -1, ANTENNAS)
        norms = (sent.real**2 + sent.imag**2).sum(2).mean(0)
        largest, claim = np.sqrt(norms.max(0) / norms.sum(0)), (gain * serves).sum(0) ** -0.5
        load = (serves @ (claim * largest))[:, None] * serves
        sent *= np.sqrt(claim / largest * AP_MW / load.max(0) / norms.sum(0))

    received = h.transpose(3, 1, 0, 2).reshape(blocks, USERS, -1).conj() @ sent.reshape(blocks, -1, USERS)
    signal, everything = abs(received.diagonal(0, 1, 2).mean(0)) ** 2, (abs(received) ** 2).sum(-1).mean(0)
    return (1 - PILOTS / COHERENCE) * np.log2(1 + signal / (1 + everything - signal))
