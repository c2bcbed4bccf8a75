"""Sizing the samples, and turning them into a certificate."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

from torch import Tensor

from lightning_amer.bounds import bias, doubts, duality, planning, tails
from lightning_amer.bounds.certificate import Certificate
from lightning_amer.bounds.decision import value_at_maturity
from lightning_amer.bounds.metrics import Estimate, Key, Tally
from lightning_amer.bounds.planning import Pilot, Plan, Source
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.bounds.settings import Valuation
from lightning_amer.bounds.tails import Tails
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.streams import Purpose, Streams
from lightning_amer.problem.survey import log_deviations, unseen_reward

# Without a tolerance, a run must try hard for the first share of the price, and takes the second if it is cheap.
NEEDED, WANTED = 9e-4, 1.5e-4
NEEDED_OF_PRINCIPAL = 4e-4  # in place of the first for a note, most of whose price is a bond
NEEDED_OF_NOTIONAL = 1e-5  # and for a contract on rates, which is quoted in basis points
CHEAP_ROWS, DEFAULT_ROWS, TOLERANCE_ROWS = 6e6, 5e7, 1e9
PILOT_ROWS = 8e5
GLANCE, GLANCE_COVERS = 0.25, 5e6  # a small pilot's share of the usual one, and the most rows that it may plan
LEAST_SIDE_EFFORT = 1 / 3
DEAR_PATH = 150  # rows
FEW_PAYING = 30
MATERIAL = 0.25  # of the width: what rare paths must add to count


class Certifier:
    """Sizes the samples from a pilot, and turns them into a certificate, on paths that training never saw.

    ``attempt`` numbers the pilot's streams, so that each round of training is judged on new paths.
    ``is_brief`` says that training was so short that a pilot of the usual size could be most of the run.
    """

    def __init__(
        self,
        solution: Solution,
        settings: Valuation,
        tolerance: float | None,
        streams: Streams,
        attempt: int = 0,
        is_brief: bool = False,
    ) -> None:
        self.solution, self.problem = solution, solution.problem
        self.settings, self.tolerance, self.streams, self.attempt = settings, tolerance, streams, attempt
        self.sample = Sampler(solution, streams, duality.BARRIER_BOOST << min(attempt, 2))
        self.draws, self.is_brief = settings.draws if settings.resample else 0, is_brief
        self.rare_paths_matter = False
        """Whether :meth:`certify` found that paths too rare for an ordinary sample carry a part of the value."""
        self.gaps_by_level: tuple[Tensor, Tensor]
        """The duality gap that :meth:`certify` found at each level of rights, and its error, both ``(levels,)``."""
        self.least_value = 0.0 if solution.layout.nonnegative else -math.inf

    @functools.cached_property
    def pilot(self) -> Pilot:
        """A small sample of everything, which sizes the final one and is then thrown away."""
        if self.is_brief:  # a glance will do if the networks are plainly too poor, or the final samples are small
            glance = self._pilot(GLANCE)
            target = self._target(glance.price)
            if glance.floor > target or glance.reaching(target, GLANCE_COVERS).cost < GLANCE_COVERS:
                return glance
        return self._pilot(1)

    def _pilot(self, share: float) -> Pilot:
        keys = [(Purpose.PILOT, 4 * self.attempt + k) for k in range(4)]
        settings, steps, has_barrier = self.settings, self.problem.steps, self.solution.layout.sees_barrier
        least, effort = self._fewer(planning.LEAST_PATHS), self.problem.mode_effort
        many, few, shifts = (int(share * paths) for paths in (least, self._fewer(2_048), 2_048))
        lower = self.sample.policy(min(many, settings.paths or many), keys[0])
        life, paying = effort * (lower.mean[1].item() + 1), lower.mean[2].item()
        gaps = nonnested = self.sample.gap(min(few, settings.gap_paths or few), 0, keys[1])
        gap_cost = effort * (steps + 0.7 * self.draws * nonnested.mean[1].item())
        if self.draws and not settings.gap_paths:
            rows = share * PILOT_ROWS * (2 if has_barrier else 1) / self.problem.hidden_effort
            gaps = self.sample.gap(min(max(int(rows / gap_cost), self._fewer(256)), 16_384), self.draws, keys[2])
        shift = self.sample.shift(min(shifts, settings.paths or shifts), keys[3])
        self._pilot_samples = lower, gaps
        worthless = not paying and not unseen_reward(self.problem)
        gap, market = gaps.estimate(), self.problem.market
        fine_steps = market.refinement * (2 if market.mirrors_fine_noise else 1)
        return Pilot(
            z=settings.z,
            price=0.0 if worthless else abs(lower.mean[0].item()),
            floor=gap.value + gap.stderr / 2,
            lower=Source(0.0 if worthless else _deviation(lower), life),
            # A small sample of the resampled gap usually misses its tail.
            gap=Source(max(_deviation(gaps), 0.06 * _deviation(nonnested)), gap_cost, has_barrier * _unseen(nonnested)),
            bias=Source(_deviation(shift), life * (1 + fine_steps)) if shift else Source(0, 0),
            least_paths=least,
        )

    def _fewer(self, paths: int) -> int:
        """Return a least size of a sample, cut where many modes make each path dear."""
        effort = self.problem.mode_effort
        return paths if effort * self.problem.steps < DEAR_PATH else max(int(paths / effort), paths // 8)

    @property
    def target(self) -> float:
        """The width that the run works for."""
        return self._target(self.pilot.price)

    def _target(self, price: float) -> float:
        if self.tolerance:
            return self.tolerance
        if notional := self.problem.contract.notional:
            return min(NEEDED_OF_NOTIONAL * notional, 0.8 * doubts.WIDE * price)
        principal, paths_are_cheap = self.problem.contract.principal, self.problem.hidden_effort == 1
        return NEEDED_OF_PRINCIPAL * principal if principal and paths_are_cheap else NEEDED * price

    @property
    def budget(self) -> float:
        """The most rows that the final samples may cost."""
        if self.settings.max_paths:
            return 2 * self.settings.max_paths * self.pilot.lower.cost
        return (TOLERANCE_ROWS if self.tolerance else DEFAULT_ROWS) / self.problem.hidden_effort

    def plan(self, pilot: Pilot) -> Plan:
        """Return the sizes of the final samples."""
        plan = pilot.reaching(self.target, self.budget)
        if self.tolerance is None:
            cheap = pilot.reaching(WANTED * pilot.price, min(CHEAP_ROWS / self.problem.hidden_effort, self.budget))
            return max(plan, cheap, key=lambda option: option.cost)
        return plan

    @functools.cached_property
    def side_effort(self) -> float:
        """The share of their usual paths that the Greeks and the like get, so that they do not swamp a brief run."""
        is_planned = self.is_brief and not self.settings.paths
        return min(max(self.plan(self.pilot).cost / GLANCE_COVERS, LEAST_SIDE_EFFORT), 1) if is_planned else 1

    def worth_training(self, cost: float) -> bool:
        """Tell whether training that costs ``cost`` rows would pay. A round saves roughly half the valuation."""
        if not self.target or (self.settings.paths and not self.is_brief):
            return False
        plan = self.pilot.reaching(self.target, self.budget)
        if self.is_brief:  # a short round saves only about half as much, and the next pilot is much of its cost
            lowers, gaps = self._pilot_samples
            cost = 2 * (cost + lowers.count * self.pilot.lower.cost + gaps.count * self.pilot.gap.cost)
        is_dear = plan.cost > max(2 * cost, 1.2 * self.pilot.spending(0).cost)  # no training shrinks the least samples
        is_poor = plan.width > self.target or self.pilot.floor > 0.6 * self.target
        return is_poor or is_dear or (self.is_brief and self._tails_would_widen(plan.width))

    def _tails_would_widen(self, width: float) -> bool:
        """Tell whether rare paths would widen the interval, as they may for networks that learnt another problem."""
        lowers, gaps = self._pilot_samples
        paths = int(GLANCE * tails.probe_paths(self.problem, self.settings.paths))
        return self._probe(lowers.mean[0].item(), lowers, gaps, width, paths, (Purpose.TAILS, 2 + self.attempt))[1]

    def certify(self) -> Certificate:
        """Return the bounds and the interval, on samples whose sizes the pilot fixed."""
        certificate = self._sampled() if self.problem.steps else self._payoff_today()
        return certificate if self.problem.side > 0 else certificate.negated()

    def _payoff_today(self) -> Certificate:
        """Return the certificate of a contract that expires today, which has no error of any kind."""
        problem = self.problem
        node = problem.node(problem.start(1, dtype=problem.finest_dtype), 0)
        price, nothing = value_at_maturity(node, problem.modes.count)[problem.modes.today].item(), Estimate(0.0, 0.0)
        return Certificate(
            price=price,
            confidence_interval=(price, price),
            lower_bound=Estimate(price, 0.0),
            upper_bound=Estimate(price, 0.0),
            nonnested_gap=nothing,
            resampled_gap=nothing if self.draws else None,
            time_stepping_bias=None,
            tolerance=self._verdict(None),
            paths=dict.fromkeys(("lower_bound", "nonnested_gap", "resampled_gap", "time_stepping_bias", "tails"), 0),
            confidence=self.settings.confidence,
        )

    def _sampled(self) -> Certificate:
        settings = self.settings
        gaps, plan = self._final_gap()
        nonnested = gaps
        if self.draws:
            paths = min(
                self._fewer(max(2_048, int(self.side_effort * 2**19) // self.problem.steps)), 16_384, 8 * gaps.count
            )
            nonnested = self.sample.gap(paths, 0, (Purpose.NONNESTED, 0))
        gap = gaps.estimate(_unseen(nonnested))
        self.gaps_by_level = gaps.mean[2:], gaps.stderr(_unseen(nonnested))[2:]
        shifts = self.sample.shift(min(plan.bias_paths, settings.paths or plan.bias_paths), (Purpose.BIAS, 0))
        shift = shifts.estimate() if shifts else Estimate(0.0, 0.0)
        rounding = bias.rounding_error(self.problem, self.streams)
        lowers, lower = self._final_lower(plan, gap, shift, rounding)
        upper = lower.plus(gap)

        def interval() -> tuple[float, float]:
            low = lower.value + min(shift.value, 0) - settings.z * math.hypot(lower.stderr, shift.stderr) - rounding
            high = upper.value + max(shift.value, 0) + settings.z * math.hypot(upper.stderr, shift.stderr) + rounding
            return max(low, self.least_value), max(high, self.least_value)

        low, high = interval()
        rare, tail_paths, material = self._look_into_tails(lower.value, lowers, gaps, high - low)
        if material:
            lower, upper = lower.plus(rare.below.negated()), upper.plus(rare.above)
            low, high = interval()
        price = max((lower.value + upper.value) / 2, self.least_value)

        self.rare_paths_matter = material or rare.rare_share > doubts.HEAVY
        warnings = doubts.about_tails(rare, material, log_deviations(self.problem).max().item())
        cause = doubts.cause_of_width(self.tolerance or high - low, gap, shift, lowers.count, self.rare_paths_matter)
        warnings += self._about_width(high - low, price, cause)
        return Certificate(
            price=price,
            confidence_interval=(low, high),
            lower_bound=lower,
            upper_bound=upper,
            nonnested_gap=nonnested.estimate(),
            resampled_gap=gap if self.draws else None,
            time_stepping_bias=shift.negated() if shifts else None,
            tolerance=self._verdict(cause if self.tolerance and high - low > self.tolerance else None),
            paths={
                "lower_bound": lowers.count,
                "nonnested_gap": nonnested.count,
                "resampled_gap": gaps.count if self.draws else 0,
                "time_stepping_bias": shifts.count if shifts else 0,
                "tails": tail_paths,
            },
            confidence=settings.confidence,
            warnings=warnings,
        )

    def _about_width(self, width: float, price: float, cause: str) -> list[str]:
        """Return the warning for a wide interval, unless the user fixed the paths or another warning explains it."""
        if self.tolerance:
            return [f"The tolerance of {self.tolerance:g} was missed: {cause}."] if width > self.tolerance else []
        if width <= doubts.WIDE * abs(price) or self.rare_paths_matter or self.settings.paths:
            return []
        return [f"The interval is {width:.2g} wide on a price of {abs(price):.2g}: {cause}."]

    def _look_into_tails(self, value: float, lowers: Tally, gaps: Tally, width: float) -> tuple[Tails, int, bool]:
        """Return what lies beyond the samples, the paths that showed it, and whether it matters beside ``width``.

        A first look that finds something is replaced by a fresh and larger one.
        """
        for attempt, multiple in enumerate((1, 8)):
            paths = multiple * tails.probe_paths(self.problem, self.settings.paths)
            found, matters = self._probe(value, lowers, gaps, width, paths, (Purpose.TAILS, attempt))
            if not matters:
                break
        return found, paths, matters

    def _probe(
        self, value: float, lowers: Tally, gaps: Tally, width: float, paths: int, key: Key
    ) -> tuple[Tails, bool]:
        """Look once. The standard errors allow for a few outliers like the largest seen, so only larger ones count."""
        reach = 2 * lowers.farthest[0].item()
        # The probe's dual is not resampled, so it errs by more than the gap's sample does, though not by a whole scale.
        dual_reach = reach + gaps.farthest[0].item() + self.solution.layout.value_scale
        found = tails.probe(self.solution, value, reach, dual_reach, paths, self.streams, key)
        is_worthless = not (found.paid or lowers.mean[2])  # so all that is found is the martingale's noise
        return found, not is_worthless and found.above.value + found.below.value > MATERIAL * width

    def _final_gap(self) -> tuple[Tally, Plan]:
        """Sample the gap, topping it up once if its tail is much heavier than the pilot's. Return the plan with it."""
        plan = self.plan(self.pilot)
        gaps = self.sample.gap(self.settings.gap_paths or plan.gap_paths, self.draws, (Purpose.GAP, 0))
        if not self.settings.gap_paths and _deviation(gaps) > 1.5 * self.pilot.gap.deviation:
            heavier = dataclasses.replace(self.pilot.gap, deviation=_deviation(gaps))
            plan = self.plan(dataclasses.replace(self.pilot, gap=heavier))
            if plan.gap_paths > gaps.count:
                gaps += self.sample.gap(plan.gap_paths - gaps.count, self.draws, (Purpose.GAP, 1))
        return gaps, plan

    def _final_lower(self, plan: Plan, gap: Estimate, shift: Estimate, rounding: float) -> tuple[Tally, Estimate]:
        """Sample the lower bound last, so that its size can make up for the other, independent, samples."""
        most = self.settings.max_paths or int(self.budget / self.pilot.lower.cost)
        most = most if self.tolerance else min(most, 3 * plan.paths)
        room = self.target - gap.value - abs(shift.value) - 2 * rounding

        def needed(deviation: float) -> int:
            paths = planning.lower_paths(self.settings.z, 1.03 * deviation, room, gap.stderr, shift.stderr)
            return math.ceil(min(paths, most)) if math.isfinite(paths) else min(plan.paths, most)

        least = self.pilot.least_paths if self.tolerance else plan.paths
        paths = self.settings.paths or min(max(needed(self.pilot.lower.deviation), least), most)
        lowers = self.sample.policy(paths, (Purpose.LOWER, 0))
        estimate = self._lower_estimate(lowers)
        # A tail that the pilot missed calls for one top-up. It looks at the sample's spread alone, not its mean.
        if (
            self.tolerance
            and not self.settings.paths
            and planning.width(self.settings.z, 0, estimate.stderr, gap.stderr, shift.stderr) > room
        ):
            more = needed(estimate.stderr * math.sqrt(paths)) - paths
            if more > 0:
                lowers += self.sample.policy(more, (Purpose.LOWER, 1))
                estimate = self._lower_estimate(lowers)
        return lowers, estimate

    def _lower_estimate(self, lowers: Tally) -> Estimate:
        paying = round(lowers.mean[2].item() * lowers.count)
        if paying >= FEW_PAYING:
            return lowers.estimate()
        unseen = unseen_reward(self.problem)
        # Where nothing was paid the control variate is all noise, and the plain mean is the better estimate.
        return lowers.estimate(unseen) if paying else Estimate(0.0, 2 * unseen / lowers.count)

    def _verdict(self, cause: str | None) -> dict[str, Any] | None:
        """Return the ``tolerance`` entry of a result, given the ``cause`` of a miss."""
        return None if self.tolerance is None else {"requested": self.tolerance, "met": cause is None, "reason": cause}


def _unseen(nonnested: Tally) -> float:
    """Return the likely size of the gap on a rare path, of which a sample of zeros says nothing."""
    return (nonnested.mean + nonnested.deviation)[0].item()


def _deviation(sample: Tally) -> float:
    """Return the deviation per path that the sample's standard error implies."""
    return sample.estimate().stderr * math.sqrt(sample.count)
