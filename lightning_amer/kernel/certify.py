"""The two final samples, of the policy's value and of the duality gap, and the rules for their sizes."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Martingale, Policy
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, NOBODY, Paths, first_value, for_the_dual, whole_paths
from lightning_amer.kernel.resampling import Resampled
from lightning_amer.kernel.sampling import Estimate, Key, Tally, tally
from lightning_amer.kernel.sorted_paths import Arrays
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.kernel.walk import on_noise, play

FEW_PAYING = 30  # with fewer paths that pay, a sample says little about the size of a payment
TOP_UPS = 5  # of the policy's sample

Sample = Callable[[int, Key], Tally]
"""Draws so many paths, from the streams that the key names."""


class Played(enum.IntEnum):
    """The rows of a sample of the policy. All but the first serve only to plan."""

    VALUE, STEPS, PAID, COST = range(4)


class Gap(enum.IntEnum):
    """The rows of a sample of the gap, X less L."""

    WHOLE, DRAWS, COST = range(3)
    HALVING = 3  # what half the draws would add to it, if that is measured
    BELOW, ABOVE = 4, 5  # its parts on either side of Y; only a game has the first
    BY_LEVEL = 6  # from here on, the gap at each level of the modes


def played(policy: Policy, martingale: Martingale, arrays: Arrays) -> Tensor:
    """Return the rows of :class:`Played` on one chunk of sorted paths, ``(rows, paths)``."""
    outcome = play(policy.problem, policy, martingale, arrays, arrays.paths)
    cost = torch.full_like(outcome.steps, outcome.cost / arrays.paths)
    return torch.stack([outcome.controlled, outcome.steps, outcome.reward != 0, cost])


def sample_gap(
    policy: Policy,
    martingale_for: Callable[[int, torch.Generator], Martingale],
    paths: int,
    chunk: int,
    streams: Streams,
    key: Key,
) -> Tally:
    """Tally the rows of :class:`Gap`. Each chunk of paths gets a martingale of its own."""
    problem, modes = policy.problem, policy.problem.modes

    def sample(count: int, generator: torch.Generator) -> Tensor:
        martingale, move = martingale_for(count, generator), on_noise(problem, generator)
        whole = whole_paths(problem, policy, martingale, move, count, lambda now: now.taken and problem.cost(now.taken))
        dual, least = for_the_dual(whole, policy), first_value(whole, MINIMISER)
        gaps = first_value(dual, MAXIMISER) - least
        gap, nothing = gaps[modes.today], torch.zeros_like(gaps[0])
        below = (first_value(whole, NOBODY) - least)[modes.today] if whole.has_opponent else nothing
        draws, cost, halving = nothing, sum(whole.kept[:-1]), nothing
        if isinstance(martingale, Resampled):
            draws, cost = martingale.draws.to(gap), cost + martingale.cost
            halving = _added_by_halving(dual, martingale.halvings)[modes.today] if martingale.halvings else nothing
        rows = torch.stack([gap, draws, nothing + cost / count, halving, below, gap - below])
        return torch.cat([rows, gaps[:: modes.waits]])

    return tally(sample, Gap.BY_LEVEL + modes.count // modes.waits, paths, chunk, streams, key)


def _added_by_halving(paths: Paths, halvings: list[Tensor]) -> Tensor:
    """Return how much wider the gap ``(modes, paths)`` would be with half of the draws.

    X is convex in the increments, so the mean over the two halves is never below its value with all. Y is linear in
    them, and so adds nothing, but a game's L is concave.
    """

    def gap(sign: int) -> Tensor:
        pairs = zip(paths.increments, halvings, strict=True)
        moved = paths._replace(increments=[each.add(halving, alpha=sign) for each, halving in pairs])
        return first_value(moved, MAXIMISER) - (first_value(moved, MINIMISER) if paths.has_opponent else 0)

    return (gap(1) + gap(-1)) / 2 - gap(0)


class FinalPlan(NamedTuple):
    """What is fixed before the final samples. No sample's size may depend on its own mean, which would bias it."""

    gap_paths: int
    paths: Callable[[Tally, Estimate], int]  # of the policy, given the gap, which is independent of them
    further_paths: Callable[[float, int], int]  # given only the standard error and the size of that sample
    nonnested: Tally | None  # a sample of the gap with no resampling, if the final one has that
    unseen_payment: Callable[[], float]  # the likely size of a payment that few paths reach
    has_opponent: bool  # whether any of the gap can lie below Y
    outlier: float = 0.0  # how far from the policy's value a pilot's paths went; the final ones may all miss that


class Sampled(NamedTuple):
    """The final samples, with what they say."""

    played: Tally
    gaps: Tally
    policy: Estimate
    below: Estimate  # the mean of Y less L
    above: Estimate  # the mean of X less Y
    gap: Estimate  # both, each of which moves its own end of the interval, so that their errors add up


def certify(draw_gaps: Sample, draw_policy: Sample, plan: FinalPlan) -> Sampled:
    """Draw the final samples, on streams that neither training nor any pilot has used."""
    gaps = draw_gaps(plan.gap_paths, (Purpose.GAP, 0))
    outlier = unseen(plan.nonnested or gaps)
    above = gaps.estimate(outlier, Gap.ABOVE)
    below = gaps.estimate(outlier, Gap.BELOW) if plan.has_opponent else Estimate(0.0, 0.0)
    gap = Estimate(below.value + above.value, below.stderr + above.stderr)
    values = draw_policy(plan.paths(gaps, gap), (Purpose.LOWER, 0))
    for number in range(TOP_UPS):
        if further := plan.further_paths(_policy_value(values, plan).stderr, values.count):
            values += draw_policy(further, (Purpose.LOWER, 10 + number))
    return Sampled(values, gaps, _policy_value(values, plan), below, above, gap)


def _policy_value(values: Tally, plan: FinalPlan) -> Estimate:
    paying = round(values.mean[Played.PAID].item() * values.count)
    if paying >= FEW_PAYING:
        return values.estimate(plan.outlier)
    payment = plan.unseen_payment()
    # Where nothing was paid the control variate is all noise, and the plain mean is the better estimate.
    return values.estimate(max(payment, plan.outlier)) if paying else Estimate(0.0, 2 * payment / values.count)


def unseen(nonnested: Tally) -> float:
    """Return the likely size of the gap on a rare path, of which a sample of zeros says nothing."""
    return (nonnested.mean + nonnested.deviation)[Gap.WHOLE].item()
