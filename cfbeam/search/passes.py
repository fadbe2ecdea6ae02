"""Starts, rotations and passes: Algorithms 1 and 4.

A search with starts returns the best state at the end of any pass. The `iis` searches run each of the L rotations of
the AP order from the same start. `linear_ii_dl` picks a beam by its AP's direct-link power, and compares passes by the
network's.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from cfbeam.compute.tensors import first_best, pick
from cfbeam.compute.threads import check_stop
from cfbeam.rates.sinr import sum_rate
from cfbeam.search.conflicts import Ownership
from cfbeam.search.engines import open_scorer
from cfbeam.search.links import Links, contribution
from cfbeam.search.problem import Problem


class Trials:
    """E searches that advance together, one for each realization, start and rotation.

    Each trial keeps its APs in the order in which it visits them, so "AP `step`" is one column of
    every tensor even where the trials' rotations differ.

    Args:
        problem: Of N realizations.
        starts: [N, inits, L, R].
        rotations: How many rotations of the AP order to try from each start.
        scored: Whether `Scorer`s will give the APs' amplitudes, and so must give those of the starts.

    Attributes:
        beams: [E, L, R], in the order of visits.
        contributions: [E, L, F, K, K], what each AP adds to the received amplitudes.
    """

    def __init__(self, problem: Problem, starts: Tensor, rotations: int, scored: bool) -> None:
        def design(links: Links, beams: Tensor) -> Tensor:
            if scored:
                return open_scorer(problem, links, beams, None).contribution()
            return contribution(links, beams, problem.score)

        self.problem, self._visits = problem, 0
        count, inits, self.aps, _ = starts.shape
        device = starts.device
        trial = torch.arange(count * inits * rotations, device=device).unsqueeze(-1)
        self._order = (trial % rotations + torch.arange(self.aps, device=device)) % self.aps
        self._realization = trial // (inits * rotations)

        self.beams = starts.flatten(0, 1).clone()
        realization = torch.arange(count * inits, device=device) // inits
        added = [design(problem.links[realization, ap], self.beams[:, ap]) for ap in range(self.aps)]
        self.contributions = torch.stack(added, 1)
        if rotations > 1:
            self.beams = self.beams[trial // rotations, self._order]
            self.contributions = self.contributions[trial // rotations, self._order]
        self.received = self.contributions.sum(1)

    def place(self, step: int | slice) -> tuple[Tensor, Tensor]:
        """The realization and the AP that each trial visits at `step`, as an index into [N, L] tensors."""
        return self._realization if isinstance(step, slice) else self._realization[:, 0], self._order[:, step]

    def links(self, step: int | slice) -> Links:
        """The links [E] of that AP, or [E, L] for a slice."""
        return self.problem.links[self.place(step)]

    def others(self, step: int) -> Tensor:
        """The amplitudes [E, F, K, K] received from all APs but that one."""
        return self.received - self.contributions[:, step]

    def assign(self, step: int, beams: Tensor, contribution: Tensor) -> None:
        """Give that AP new beams [E, R], with which it adds `contribution` [E, F, K, K]."""
        self.received = self.others(step) + contribution
        self.beams[:, step], self.contributions[:, step] = beams, contribution
        self._visits += 1
        check_stop()
        self.problem.progress(self._visits / (self.problem.settings["algo.iters"] * self.aps))

    def ownership(self) -> Ownership:
        """The empty codebook logs with which a pass begins."""
        links = self.problem.links
        return Ownership(links.served[self._realization[:, 0]], links.codebook.size, self.problem.bcc == "full")

    def network_beams(self) -> Tensor:
        """The beams [E, L, R] in the network's own order of APs."""
        return torch.empty_like(self.beams).scatter_(1, self._order.unsqueeze(-1).expand_as(self.beams), self.beams)


def best_of_passes(
    problem: Problem,
    one_pass: Callable[[Trials], None],
    *,
    rotate: bool = False,
    merit: Callable[[Tensor], Tensor] = sum_rate,
    scored: bool = False,
) -> Tensor:
    """The best beams [N, L, R] seen at the end of any pass, from any start and rotation.

    Args:
        problem: Of N realizations.
        one_pass: Advances the trials by one pass.
        rotate: Whether to try every rotation of the AP order (IIS) or only the first (II).
        merit: Compares passes, from their amplitudes [E, F, K, K].
        scored: Whether `one_pass` uses `Scorer`s.
    """
    assert problem.starts is not None
    count, _, aps, chains = problem.starts.shape
    trials = Trials(problem, problem.starts, aps if rotate else 1, scored)
    beams, merits = [], []
    for _ in range(problem.settings["algo.iters"]):
        one_pass(trials)
        trials.received = trials.contributions.sum(1)
        beams.append(trials.network_beams())
        merits.append(merit(trials.received))
    return best_seen(torch.stack(beams, 1).view(count, -1, aps, chains), torch.stack(merits, 1).view(count, -1))


def best_seen(beams: Tensor, merits: Tensor) -> Tensor:
    """Of the `beams` [N, P, L, R] after each pass, those with the best of the `merits` [N, P]; the first on a tie."""
    return pick(beams, first_best(merits))
