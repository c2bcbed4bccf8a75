"""Perturbed policies: those that the certificate cannot tell from ours.

The price is flat around the best policy, so a slightly wrong exercise boundary costs next to nothing. Vega and rho are
not flat there, and can be far off while the interval is narrow. The best policy gives up nothing and ours at most the
gap, so a boundary that is moved until that costs the gap is about as far from ours as the best one can be.
How much a Greek changes under such a perturbed policy is a measure of its error.

If our boundary is off to one side, it can move further to the other for that cost, so that part of its error is
measured, and counts in full. What is left lies on both sides in turn, where it mostly cancels, and so counts in part.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import weakref
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lightning_amer.bounds.sampler import array_size
from lightning_amer.kernel.decisions import best_choices
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, Paths, first_value
from lightning_amer.kernel.sampling import Estimate, sorted_tally, tally
from lightning_amer.kernel.sorted_paths import Arrays
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.kernel.walk import Source
from lightning_amer.networks.pair import sum_over_rights
from lightning_amer.networks.policies import LearnedPolicy, PerturbedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import nonnested_bounds, policy_of, side_by_side, whole_paths
from lightning_amer.problem.presimulation import log_deviations, payoff_is_continuous
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.measured import Measured

ROWS = 2e5  # for the search of the margins, which need only their first digit
MARGINS = 1e-6, 4.0  # the range that is searched, in units of the value's scale
BISECTIONS = 8  # which find a margin to 6% over that range
UNEVEN = 0.4  # how much a boundary's uneven error moves a Greek, beside an even one of the same cost
POOR = 0.06  # a policy that is wrong in this share of its decisions errs on a large scale, and nothing cancels
POOR_PREMIUM = 0.25  # so does one that gives up this share of what early exercise earns
UNSEEN_LOSS = 1e-7  # of the value: keeps an error above zero where only paths too rare to sample answer a move
HELD_NUMBERS = 2**24  # in the states of all the moved markets at once

Sample = Callable[[LearnedPolicy, int, Source], Tensor]
"""Gives samples ``(quantities, paths)`` under a policy, from so many paths."""

Together = Callable[[Sequence[LearnedPolicy], int, torch.Generator], Tensor]
"""Gives samples ``(policies, quantities, paths)`` under several policies, on common paths."""

# The Greeks and the outcomes of one valuation ask for the same perturbed policies.
_MARGINS: weakref.WeakKeyDictionary[Solution, dict[tuple[float, int, Streams], list[tuple[float, float]]]]
_MARGINS = weakref.WeakKeyDictionary()


def find(solution: Solution, loss: float, most_paths: int, streams: Streams) -> list[PerturbedPolicy]:
    """Return three policies that a ``loss`` leaves room for: one exercises later, one earlier, and one does both.

    The third serves a payoff with two boundaries, whose errors could cancel in the other two.
    The one with the widest margin comes first.
    """
    problem = solution.problem
    if not _has_boundary(problem):
        return []
    paths = min(solution.whole_chunk(max(int(ROWS / problem.steps), 2_048)), most_paths, 4_096)
    found, key = _MARGINS.setdefault(solution, {}), (loss, paths, streams)
    if key not in found:
        found[key] = _margins(solution, *key)
    return [PerturbedPolicy(solution, *margins) for margins in sorted(found[key], key=lambda pair: -abs(pair[0]))]


def _has_boundary(problem: Problem) -> bool:
    """Tell whether there is a decision between today and maturity."""
    return any(problem.grid.exercisable[1:-1])


def _margins(solution: Solution, loss: float, paths: int, streams: Streams) -> list[tuple[float, float]]:
    """Return the two margins of each perturbed policy."""
    problem, scale = solution.problem, solution.layout.value_scale
    marking = PerturbedPolicy(solution, 1, -1)

    def keep(now: TimeSlice) -> tuple[Tensor, Tensor] | None:
        return now.taken and (now.features.continuation, marking.margin(now.features))

    whole = whole_paths(policy_of(solution), paths, streams.generator(Purpose.GREEKS, 3), keep=keep)
    continuations, sides = zip(*whole.kept[:-1], strict=True)

    def standing(paths: Paths) -> Tensor:
        """Return what falls ``(paths,)`` as a policy gets worse. In a game, each side's is judged against hindsight."""
        opponents = first_value(paths, MAXIMISER) if paths.has_opponent else 0
        return (first_value(paths, MINIMISER) - opponents)[problem.modes.today]

    ours = standing(whole)
    even = [sum_over_rights(solution.layout, ours.new_ones(solution.layout.modes, 1).float())] * problem.steps

    def cost(directions: Sequence[Tensor], margin: float) -> float:
        """Return the least that it costs to move Phi by ``margin`` along ``directions``, each ``(modes, paths)``."""
        moved = [phi.add(way, alpha=margin) for phi, way in zip(continuations, directions, strict=True)]
        costs = ours - standing(whole._replace(choices=list(map(best_choices, whole.stages, moved))))
        return (costs.mean() - costs.std() / math.sqrt(paths)).item()

    def farthest(directions: Sequence[Tensor], sign: int) -> float:
        """Return how far Phi may move along ``directions`` before that costs ``loss``."""
        near, far = (scale * end for end in MARGINS)
        for _ in range(BISECTIONS):
            margin = math.sqrt(near * far)
            near, far = (margin, far) if cost(directions, sign * margin) <= loss else (near, margin)
        return sign * near

    share = _uncancelled_share(solution, loss, premium=cost(even, scale * MARGINS[1]))

    def likely(directions: Sequence[Tensor]) -> list[float]:
        highest, lowest = farthest(directions, 1), farthest(directions, -1)
        best, room = (highest + lowest) / 2, share * (highest - lowest) / 2
        return [best + room, best - room]

    later, earlier = likely(even)
    if share == 1:  # the whole room counts, so it is no matter on which side the boundary errs
        return [(later, later), (earlier, earlier), (later, earlier)]
    tilt = max(likely(sides), key=abs)
    return [(later, later), (earlier, earlier), (tilt, -tilt)]


def _uncancelled_share(solution: Solution, loss: float, premium: float) -> float:
    """Return the share of a boundary's uneven error that counts, given the ``premium`` that early exercise earns.

    The errors of a poor policy do not cancel. A ``loss`` shows it to be poor beside the value, or beside that premium.
    """
    if solution.problem.modes.several or loss >= POOR_PREMIUM * premium:
        return 1.0
    return min(max(UNEVEN, wrong_share(solution, loss) / POOR, loss / (POOR_PREMIUM * premium)), 1.0)


def wrong_share(solution: Solution, loss: float) -> float:
    """Return about the share of its decisions that a policy gets wrong, if it gives up ``loss``."""
    if not _has_boundary(solution.problem):
        return 0.0
    return min(math.sqrt(loss / solution.problem.modes.most_takes / solution.layout.value_scale), 1.0)


def least_error_of_a_chance(wrong_share: float) -> float:
    """Return a floor for the error of the chance of exercise on one date.

    All of a policy's wrong decisions may fall on a date that no perturbation changes. Three errors must cover them.
    """
    return wrong_share / 3


@dataclasses.dataclass(frozen=True)
class Held:
    """A contract that is worth ``value`` if it is held, by a policy that gives up at most ``loss``.

    Whatever is measured of it takes its share of a sample of so many ``paths``.
    """

    solution: Solution
    value: float
    loss: float
    paths: int
    streams: Streams

    @property
    def problem(self) -> Problem:
        """The contract under its model."""
        return self.solution.problem

    @functools.cached_property
    def is_continuous(self) -> bool:
        """Whether the payoff has no jump."""
        return payoff_is_continuous(self.problem)

    @functools.cached_property
    def perturbed(self) -> list[PerturbedPolicy]:
        """The policies that the loss leaves room for."""
        return find(self.solution, self.loss, self.paths, self.streams)

    @property
    def wrong_share(self) -> float:
        """About the share of its decisions that the policy gets wrong."""
        return wrong_share(self.solution, self.loss)

    def means(self, sample: Sample, size: int, paths: int, few: int, wrong_share: float, dates: int = 0) -> Measured:
        """Estimate ``size`` means on so many sorted ``paths``. The perturbed policies add how far they move a ``few``.

        A policy that stops wrongly on the ``wrong_share`` of the paths errs by about that share of their spread.
        The first ``dates`` quantities tell whether a path takes on a date. A perturbation moves some takes to a date
        and others away, which need not cancel for the best policy. So there every change counts, whatever its sign.
        """
        own, streams = policy_of(self.solution), self.streams

        def on_sorted_paths(arrays: Arrays) -> Tensor:
            return sample(own, arrays.paths, arrays)

        def changes(count: int, generator: torch.Generator) -> Tensor:
            found = sample(*side_by_side(self.perturbed, count, generator)).unflatten(1, (-1, count)).transpose(0, 1)
            moves = found[1:] - found[0]
            moves[:, :dates].abs_()
            return moves.flatten(0, 1)

        chunk = self.solution.policy_chunk(min(32_768, HELD_NUMBERS // (size * len(self.problem.columns))))
        each = array_size(max(paths, 64), chunk)
        paths = max(paths, 64) // each * each
        main = sorted_tally(on_sorted_paths, size, paths, chunk, streams, (Purpose.GREEKS, 2), each, 2.0)
        measured = Measured(main.mean, main.stderr()).widened(wrong_share * main.deviation)
        if not self.perturbed:
            return measured
        moves = tally(changes, size * len(self.perturbed), max(few, 64), chunk // 4, streams, (Purpose.GREEKS, 7))
        return measured.widened(moves.mean.view(-1, size).abs().amax(0) / 2)

    def means_together(self, sample: Together, size: int, paths: int, wrong_share: float) -> Measured:
        """Do the same where one pass serves our policy and the perturbed ones. Its paths are not sorted."""
        policies = [policy_of(self.solution), *self.perturbed]

        def with_changes(count: int, generator: torch.Generator) -> Tensor:
            found = sample(policies, count, generator)
            found[1:] -= found[0]
            return found.flatten(0, 1)

        chunk, rows = self.solution.whole_chunk(16_384), size * len(policies)
        sums = tally(with_changes, rows, max(paths, 64), chunk, self.streams, (Purpose.GREEKS, 2))
        measured = Measured(sums.mean[:size], sums.stderr()[:size]).widened(wrong_share * sums.deviation[:size])
        return measured.widened(sums.mean[size:].view(-1, size).abs().amax(0) / 2) if self.perturbed else measured

    def least_errors(self) -> dict[str, Tensor | float]:
        """Return floors for the errors, since a poor policy can be wrong in a shape that no perturbed policy has.

        A policy that gives up the share ``e^2`` of the value stops wrongly on about the share ``e`` of the paths.
        That share of the value may see the rate for up to the whole maturity, and is taken to see a quarter of a move
        of one standard deviation in the rest. Half of that serves for rho where a principal is repaid, since the value
        is then no small difference between a strike and a spot.
        """
        problem, size = self.problem, abs(self.value)
        loss = self.loss if self.perturbed else 0.0
        exposed, deviations = math.sqrt(max(loss, UNSEEN_LOSS * size) * size), log_deviations(problem)
        per_deviation = (exposed / 4 / deviations).where(deviations > 1e-6, 0)
        return {
            "rho": exposed * problem.maturity / (2 if problem.terms.principal else 1),
            "vega": per_deviation[deviations.argmax()] * math.sqrt(problem.maturity),
            "delta": per_deviation / problem.simulator.spot / problem.assets,
        }


def bounds(solution: Solution, paths: int, streams: Streams) -> tuple[Estimate, Estimate]:
    """Return the policy's value and its non-nested gap, from one small sample."""

    def sample(count: int, generator: torch.Generator) -> Tensor:
        policy, dual = nonnested_bounds(solution, count, generator)
        return torch.stack([policy, dual - policy])

    sums = tally(sample, 2, paths, solution.whole_chunk(8_192), streams, (Purpose.GREEKS, 4))
    value, gap = map(Estimate, sums.mean.tolist(), sums.stderr().tolist())
    return value, gap
