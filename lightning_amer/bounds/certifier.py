"""Turning samples into a certificate."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

from lightning_amer.bounds import bias, explanations, planning, tails
from lightning_amer.bounds.certificate import Certificate
from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.planner import Planner
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.bounds.tails import Tails
from lightning_amer.kernel import certify as kernel
from lightning_amer.kernel.certify import FinalPlan, Gap, Played, unseen
from lightning_amer.kernel.decisions import value_at_maturity
from lightning_amer.kernel.interval import Bounds, Subject
from lightning_amer.kernel.sampling import Estimate, Key, Tally
from lightning_amer.kernel.streams import Purpose
from lightning_amer.problem.presimulation import log_deviations, unseen_reward

SUMMED = 1e-10  # of the notional: an allowance for a sum of cash flows in double precision
IN_THE_WAY = 0.15  # of the width: with a larger time-stepping bias, shorter steps are cheaper than more paths
MOST_HALVINGS = 4  # of the inner steps
FIRST_LOOK = 1 / 4  # of the bias's sample, which may show that the steps are too long before the rest is drawn
TOP_UP = 1.5  # the bias's sample grows if it should have been so many times larger
HOPED_GAIN = 6  # from sorting, in the variance: the policy's sample begins so much smaller than the pilot calls for
CHEAP_ROWS = 1e5  # the least for that sample: a smaller one would save no time, and would meet fewer rare payments
PART_WAY, MARGIN = 0.6, 1.025  # of a top-up: the share of a large need, and room for noise, which grows with each one
MATERIAL = 0.25  # of the width: what rare paths must add to count
ABOUT_WIDTH = ("The tolerance of", "The interval is")  # how the warnings about a price's width begin

PolicySampler = Callable[[Planner], tuple[Sampler, float]]
"""Gives what draws the final sample of the policy's value, and the deviation to expect of a path."""


def certify(planner: Planner, policy_sampler: PolicySampler = Planner.policy_sampler) -> Certified:
    """Return the bounds and the interval, from new samples whose sizes the planner's pilot fixed."""
    certifier = _Certifier(planner, policy_sampler)
    certified = certifier.from_samples() if planner.problem.steps else certifier.from_todays_payoff()
    if planner.problem.side > 0:
        return certified
    return dataclasses.replace(certified, certificate=certified.certificate.negated())


def tails_would_widen(planner: Planner) -> bool:
    """Tell whether rare paths would widen the interval, as they may for networks that learnt another problem."""
    lowers, gaps, key = planner.samples.lower, planner.samples.gap, (Purpose.TAILS, 2 + planner.attempt)
    paths = tails.probe_paths(planner.problem, planner.settings.paths) // 4
    return _probe(planner, lowers.mean[0].item(), lowers, gaps, planner.plan.width, paths, key)[1]


def _probe(
    planner: Planner, value: float, lowers: Tally, gaps: Tally, width: float, paths: int, key: Key
) -> tuple[Tails, bool]:
    """Look once. The standard errors allow for a few outliers like the largest seen, so only larger ones count."""
    reach = 2 * max(lowers.farthest[0].item(), planner.samples.lower.farthest[0].item())
    # The probe's dual is not resampled, so it errs by more than the gap's sample does, though not by a whole scale.
    dual_reach = reach + gaps.farthest[0].item() + planner.solution.layout.value_scale
    found = tails.probe(planner.solution, value, reach, dual_reach, paths, planner.streams, key)
    is_worthless = not (found.paid or lowers.mean[Played.PAID])  # so all that is found is the martingale's noise
    return found, not is_worthless and found.above.value + found.below.value > MATERIAL * width


class _PolicySizes:
    """Sizes the sample of the policy's value, which comes last, so that it can make up for the other samples."""

    def __init__(self, planner: Planner, shifts: Tally | None, rounding: float, policy_sampler: PolicySampler) -> None:
        self.planner, self.settings, self.shifts, self.rounding = planner, planner.settings, shifts, rounding
        self.shift = shifts.estimate() if shifts else Estimate(0.0, 0.0)
        self.sampler, self.deviation = policy_sampler(planner)
        self.margin = 1.0

    def draw(self, paths: int, key: Key) -> Tally:
        """Return the sample, or a further part of it."""
        return self.sampler.policy(paths, key, self.array_size)

    def first(self, gaps: Tally, gap: Estimate) -> int:
        """Return the size to begin with, given the sample of the gap. What sorting gains is known only afterwards."""
        planner = self.planner
        self.gap, self.planned = gap, planner.replanned(gaps, self.shifts).paths
        self.room = planner.target - gap.value - abs(self.shift.value) - 2 * self.rounding
        self.most = self.settings.max_paths or int(planner.budget(planner.pilot) / planner.pilot.lower.cost)
        self.most = self.most if planner.tolerance else min(self.most, 3 * self.planned)
        if self.room <= self.settings.z * gap.stderr:  # out of reach, so seek only to add little to what is left
            self.room = (planner.target - self.room) / 2 + 1.5 * self.settings.z * gap.stderr
            self.most = min(self.most, self.planned)
        least = planner.pilot.least_paths if planner.tolerance else self.planned
        least = max(least, int(CHEAP_ROWS / planner.pilot.lower.cost))
        paths = self.settings.paths or min(max(self._needed(self.deviation) // HOPED_GAIN, least), self.most)
        self.array_size = self.sampler.array_size(paths)
        return paths if self.settings.paths else paths - paths % self.array_size

    def further(self, stderr: float, paths: int) -> int:
        """Return how many more paths a tolerance calls for, going by the standard error so far."""
        width = planning.width(self.settings.z, 0, stderr, self.gap.stderr, self.shift.stderr)
        if not self.planner.tolerance or self.settings.paths or width <= self.room:
            return 0
        self.margin *= MARGIN
        needed = self._needed(self.margin * stderr * math.sqrt(paths))
        if paths < needed / 2 and needed < self.most:  # the error comes from few arrays, so go part of the way first
            needed, self.margin = int(PART_WAY * needed), self.margin / MARGIN
        arrays = min(math.ceil((needed - paths) / self.array_size), (self.most - paths) // self.array_size)
        return self.array_size * max(arrays, 0)

    def _needed(self, deviation: float) -> int:
        paths = planning.lower_paths(self.settings.z, deviation, self.room, self.gap.stderr, self.shift.stderr)
        return math.ceil(min(paths, self.most)) if math.isfinite(paths) else min(self.planned, self.most)


class _Certifier:
    """Draws the final samples, on paths that neither training nor the pilot saw."""

    def __init__(self, planner: Planner, policy_sampler: PolicySampler) -> None:
        self.planner, self.problem, self.policy_sampler = planner, planner.problem, policy_sampler
        self.settings, self.tolerance = planner.settings, planner.tolerance

    def from_todays_payoff(self) -> Certified:
        """Return the certificate of a contract that is valued today, with no error but that of adding it up."""
        problem = self.problem
        stage = problem.stage(problem.start(1, dtype=problem.finest_dtype), 0)
        price, nothing = value_at_maturity(stage, problem.modes.count)[problem.modes.today].item(), Estimate(0.0, 0.0)
        rounding = SUMMED * (problem.terms.notional or abs(price)) if problem.timetable.is_redeemed else 0.0
        certificate = Certificate(
            price=price,
            confidence_interval=(price - rounding, price + rounding),
            lower_bound=Estimate(price, 0.0),
            upper_bound=Estimate(price, 0.0),
            nonnested_gap=nothing,
            resampled_gap=nothing if self.settings.resample else None,
            time_stepping_bias=None,
            tolerance=self._verdict(None),
            paths=dict.fromkeys(("lower_bound", "nonnested_gap", "resampled_gap", "time_stepping_bias", "tails"), 0),
            confidence=self.settings.confidence,
            interval_of=Subject()._asdict(),
            width_parts=Bounds(Estimate(price, 0.0), nothing, nothing, rounding, 0.0, -math.inf).parts(),
        )
        bounds = Bounds(Estimate(price, 0.0), nothing, nothing, 0.0, self.settings.z, problem.rewards.least_value)
        return Certified(self.planner.solution, self.settings, self.planner.streams, certificate, bounds)

    def from_samples(self) -> Certified:
        """Return the certificate of a contract that has some time left."""
        planner, settings = self.planner, self.settings
        planner.confirm_plan()
        shifts = self._final_shift()
        gap_paths, nonnested = settings.gap_paths or planner.plan.gap_paths, None
        if planner.draws:
            paths = planner.fewer(max(2_048, int(planner.side_effort * 2**18) // self.problem.steps))
            nonnested = planner.sample.gap(min(paths, 8_192, 8 * gap_paths), None, (Purpose.NONNESTED, 0))
        of_rewards = bias.rounding_of_rewards(self.problem, planner.streams)
        of_martingale = bias.rounding_of_martingale(planner.solution, planner.streams)
        sizes = _PolicySizes(planner, shifts, of_rewards + of_martingale, self.policy_sampler)
        plan = FinalPlan(
            gap_paths,
            sizes.first,
            sizes.further,
            nonnested,
            functools.partial(unseen_reward, self.problem),
            self.problem.timetable.is_game,
            planner.samples.lower.farthest[Played.VALUE].item(),
        )
        found = kernel.certify(lambda paths, key: planner.sample.gap(paths, planner.draws, key), sizes.draw, plan)
        lowers, gaps, gap, shift, rounding = found.played, found.gaps, found.gap, sizes.shift, sizes.rounding
        if not lowers.mean[Played.PAID]:  # the plain mean is then taken, without the martingale
            rounding = of_rewards
        nonnested, lower = nonnested or gaps, found.policy
        by_level = gaps.mean[Gap.BY_LEVEL :], gaps.stderr(unseen(nonnested))[Gap.BY_LEVEL :]
        least = self.problem.rewards.least_value
        bounds = Bounds(lower, found.above, shift, rounding, settings.z, least, issuers_gap=found.below)
        rare, tail_paths, material = self._look_into_tails(lower.value, lowers, gaps, bounds.high - bounds.low)
        bounds = bounds._replace(below=rare.below, above=rare.above) if material else bounds
        low, high, lower, upper = bounds.low, bounds.high, bounds.lower, bounds.upper
        price = max((lower.value + upper.value) / 2, bounds.least)
        rare_paths_matter = (
            bounds.beyond_samples > explanations.SLIGHT * abs(price) or rare.rare_share > explanations.HEAVY
        )
        warnings = explanations.about_tails(rare, material, log_deviations(self.problem).max().item())
        width = self.tolerance or high - low
        cause = explanations.cause_of_width(
            width, gap, shift, rounding, lowers.count, rare_paths_matter or material, self.problem
        )
        warnings += self._about_width(high - low, price, cause, rare_paths_matter)
        warnings += explanations.about_parity(self.problem, high)
        certificate = Certificate(
            price=price,
            confidence_interval=(low, high),
            lower_bound=lower,
            upper_bound=upper,
            nonnested_gap=nonnested.estimate(),
            resampled_gap=gap if self.planner.draws else None,
            time_stepping_bias=shift.negated() if shifts else None,
            tolerance=self._verdict(cause if self.tolerance and high - low > self.tolerance else None),
            paths={
                "lower_bound": lowers.count,
                "nonnested_gap": nonnested.count,
                "resampled_gap": gaps.count if self.planner.draws else 0,
                "time_stepping_bias": shifts.count if shifts else 0,
                "tails": tail_paths,
            },
            confidence=settings.confidence,
            interval_of=Subject(is_linear=not self.problem.driver)._asdict(),
            width_parts=bounds.parts(),
            warnings=warnings,
        )
        whole_cost = planner.life * self.problem.workload.mode_effort
        efforts = planner.side_effort, whole_cost, planner.pilot.least_paths
        return Certified(
            planner.solution, settings, planner.streams, certificate, bounds, rare_paths_matter, by_level, *efforts
        )

    def _about_width(self, width: float, price: float, cause: str, rare_paths_matter: bool) -> list[str]:
        """Return the warning for a wide interval, unless the user fixed the paths or another warning explains it."""
        if self.tolerance:
            return [f"The tolerance of {self.tolerance:g} was missed: {cause}."] if width > self.tolerance else []
        if width <= explanations.WIDE * abs(price) or rare_paths_matter or self.settings.paths:
            return []
        if width <= 1.1 * self.planner.target:
            cause = "the contract is nearly worthless, so no narrower one was sought; set model.tolerance for one"
        return [f"The interval is {width:.2g} wide on a price of {abs(price):.2g}: {cause}."]

    def _look_into_tails(self, value: float, lowers: Tally, gaps: Tally, width: float) -> tuple[Tails, int, bool]:
        """Return what lies beyond the samples, the paths that showed it, and whether it matters beside ``width``.

        A first look that finds something is replaced by a fresh and larger one.
        """
        for attempt, multiple in enumerate((1, 8)):
            paths = multiple * tails.probe_paths(self.problem, self.settings.paths)
            found, matters = _probe(self.planner, value, lowers, gaps, width, paths, (Purpose.TAILS, attempt))
            if not matters:
                break
        return found, paths, matters

    def _final_shift(self) -> Tally | None:
        """Sample the time-stepping bias. While it is in the way, halve the inner steps and sample it afresh."""
        planner, last = self.planner, math.inf
        for attempt in range(MOST_HALVINGS + 1):
            paths = min(planner.plan.bias_paths, self.settings.paths or planner.plan.bias_paths)
            first = paths if paths * FIRST_LOOK < planning.LEAST_GAP_PATHS else int(FIRST_LOOK * paths)
            if (shifts := planner.shift(first, (Purpose.BIAS, 8 * attempt))) is None:
                return None
            # Part of the bias, such as a fitted surface's own error, does not shrink with the steps.
            has_shrunk = abs(shifts.estimate().value) - 2 * shifts.estimate().stderr < 0.75 * last
            may_shorten = has_shrunk and attempt < MOST_HALVINGS and planner.with_shorter_steps is not None
            if first < paths and not (may_shorten and self._is_in_the_way(shifts, errors=2)):
                shifts += planner.shift(paths - first, (Purpose.BIAS, 8 * attempt + 1))
            if not (may_shorten and self._is_in_the_way(shifts, errors=1)):
                break
            planner.shorten_steps(shifts)
            last = abs(shifts.estimate().value)
        assert shifts
        wanted = planner.replanned(planner.samples.gap, shifts).bias_paths
        if not self.settings.paths and wanted > TOP_UP * shifts.count:  # its spread is larger than the pilot's was
            shifts += planner.shift(wanted - shifts.count, (Purpose.BIAS, 2))
        return shifts

    def _is_in_the_way(self, shifts: Tally, errors: float) -> bool:
        shift, pilot = shifts.estimate(), self.planner.pilot
        width = self.tolerance or self.planner.plan.width
        if self.settings.paths:
            width = planning.width(pilot.z, pilot.floor, pilot.lower.stderr(self.settings.paths), 0, shift.stderr)
        return abs(shift.value) - errors * shift.stderr > IN_THE_WAY * width

    def _verdict(self, cause: str | None) -> dict[str, Any] | None:
        """Return the ``tolerance`` entry of a result, given the ``cause`` of a miss."""
        return None if self.tolerance is None else {"requested": self.tolerance, "met": cause is None, "reason": cause}
