"""Finding out what a narrow interval would cost, from a pilot valuation that is then thrown away."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

from lightning_amer.bounds import explanations, planning
from lightning_amer.bounds.draws import FEWEST, Draws, first_draws, noise_of_one_draw
from lightning_amer.bounds.planning import ErrorSource, Pilot, Plan
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.bounds.settings import Valuation
from lightning_amer.kernel.certify import Gap, Played, unseen
from lightning_amer.kernel.sampling import Key, Tally
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.presimulation import unseen_reward
from lightning_amer.problem.problem import Problem

# Without a tolerance, a run must try hard for the first share of the price, and takes the second if it is cheap.
NEEDED, WANTED = 9e-4, 1.5e-4
NEEDED_OF_PRINCIPAL = 4e-4  # in place of the first for a contract with a principal, most of whose price is a bond
NEEDED_OF_NOTIONAL = 1e-5  # and for one with a notional, which is quoted in basis points
NEARLY_WORTHLESS = 0.1  # of the size of a payment: a lower price is sought no more closely than this one
CHEAP_ROWS, DEFAULT_ROWS, TOLERANCE_ROWS = 6e6, 5e7, 1e9  # budgets: about ten seconds, a minute, and half an hour
PILOT_PATHS, SMALL_PILOT = 4_096, 512  # for the policy's value; and for the non-nested gap and the bias
PILOT_ROWS = 1.5e5  # for the resampled gap
SLIGHT = 0.25  # of the tolerance
BRIEF_ROWS = 5e6  # a run that costs less in all gives the Greeks fewer paths
LEAST_SIDE_EFFORT = 1 / 3  # of their usual paths, so the Greeks' errors are never more than 1.7 times the usual
SECOND_LOOK, MOST_LOOKS = 1 / 8, 2  # a large sample of the gap is sized from a pilot of this share of it
# The most deviation that dM may leave, over the value's scale, if the bias is to be measured by Phi. How the value
# depends on a factor such as the variance is learnt last, and the bias turns on just that.
WELL_LEARNED, WELL_LEARNED_WITH_FACTORS = 0.2, 0.05
TRIAL_PATHS = 8_192  # which compare two deviations to a few percent
DEAR_PATH = 150  # rows
DRAW_COST = 0.5  # rows
UNREACHED = 1e10  # rows: what it is taken to cost to miss the target


class PilotSamples(NamedTuple):
    """The pilot's tallies."""

    lower: Tally
    nonnested: Tally
    gap: Tally
    shift: Tally | None
    draws: Draws | None


class Planner:
    """Measures the sources of the interval's width, and finds the cheapest way to the target.

    ``attempt`` numbers the pilot's streams, so that each round of training is judged on new paths.
    ``spent`` is what training has cost so far, in rows.
    """

    def __init__(
        self,
        solution: Solution,
        settings: Valuation,
        tolerance: float | None,
        streams: Streams,
        attempt: int = 0,
        spent: float = math.inf,
    ) -> None:
        self.solution, self.problem, self.sample = solution, solution.problem, Sampler(solution, streams, settings.z)
        self.settings, self.tolerance, self.streams = settings, tolerance, streams
        self.attempt, self.spent, self._looks = attempt, spent, 0

    # The pilot

    @functools.cached_property
    def samples(self) -> PilotSamples:
        """A small sample of everything. Where much turns on that of the gap, :meth:`look_closer` replaces it."""
        settings = self.settings
        keys: list[Key] = [(Purpose.PILOT, 8 * self.attempt + k) for k in range(4)]

        def count(usual: float, fixed: int | None) -> int:
            return math.ceil(min(usual, fixed / 4) if fixed else usual)

        lower = self.sample.policy(count(self.fewer(PILOT_PATHS), settings.paths), keys[0])
        gap = nonnested = self.sample.gap(count(self.fewer(SMALL_PILOT), settings.gap_paths), None, keys[1])
        draws = self._first_draws(lower, nonnested)
        if draws and not self._is_slight(nonnested):
            paths = min(max(PILOT_ROWS / self._likely_gap_cost(draws, nonnested), self.fewer(64)), PILOT_PATHS / 2)
            gap = self.sample.gap(count(paths, settings.gap_paths), draws, keys[2])
        shift = self.sample.shift(count(SMALL_PILOT, settings.paths), keys[3], self._is_learned(lower))
        return PilotSamples(lower, nonnested, gap, shift, draws)

    @functools.cached_property
    def pilot(self) -> Pilot:
        """What the samples say."""
        return self._summary(self.samples)

    def _is_learned(self, lower: Tally) -> bool:
        has_factors = self.problem.columns.factors(self.problem.start(1)).shape[1]
        return (
            deviation(lower)
            < (WELL_LEARNED_WITH_FACTORS if has_factors else WELL_LEARNED) * self.solution.layout.value_scale
        )

    def shift(self, paths: int, key: Key) -> Tally | None:
        """Sample the time-stepping bias, in the cheaper way if the pilot has shown the networks to allow it."""
        return self.sample.shift(paths, key, self._is_learned(self.samples.lower))

    def _first_draws(self, lower: Tally, nonnested: Tally) -> Draws | None:
        """Return the draws at which their noise should be a small part of the width."""
        # A problem with a driver has short steps, over which the learned martingale is accurate without resampling.
        if not self.settings.resample or self.problem.driver:
            return None
        encoder, target = self.solution.encoder, self._target(abs(lower.mean[0].item()))
        if self._is_slight(nonnested):
            return Draws(min(self.settings.draws, FEWEST), deviation(lower))
        may_vary = target and not self.settings.gap_paths
        share = noise_of_one_draw(encoder, nonnested.mean[0].item()) / target if may_vary else None
        return Draws(first_draws(encoder, self.settings.draws, share), deviation(lower), measures_noise=bool(share))

    def _is_slight(self, nonnested: Tally) -> bool:
        """Tell whether the non-nested gap alone would meet the tolerance, so that resampling needs no pilot."""
        gap = nonnested.estimate()
        return not self.settings.gap_paths and gap.value + gap.stderr < SLIGHT * (self.tolerance or 0)

    def _gap_cost(self, gaps: Tally) -> float:
        drawn, simulating = gaps.mean[[Gap.DRAWS, Gap.COST]].tolist()
        return self.problem.workload.mode_effort * (self.problem.steps + DRAW_COST * drawn) + simulating

    def _likely_gap_cost(self, draws: Draws, nonnested: Tally) -> float:
        per_step = draws.likely_per_step(self.problem)
        networks = self.problem.workload.mode_effort * self.problem.steps * (1 + DRAW_COST * per_step)
        return networks + (1 + per_step) * nonnested.mean[Gap.COST].item()

    @property
    def life(self) -> float:
        """The grid times that a path meets under the policy, on average."""
        return self.samples.lower.mean[Played.STEPS].item() + 1

    @property
    def training_overhead(self) -> float:
        """What it costs to simulate a row of training, in rows."""
        return self.samples.nonnested.mean[Gap.COST].item() / self.problem.steps

    def _summary(self, samples: PilotSamples) -> Pilot:
        problem, (lower, nonnested, gaps, shift, draws) = self.problem, samples
        steps, paying, simulating = lower.mean[[Played.STEPS, Played.PAID, Played.COST]].tolist()
        networks = problem.workload.policy_effort * (steps + 1)
        worthless = not paying and not unseen_reward(problem)
        gap, most = gaps.estimate(), draws.most if draws else 0
        fine_runs = 2 if problem.closed_forms.mirrors_fine_noise else 1
        bias_cost = networks + simulating + fine_runs * (networks + problem.closed_forms.refinement * simulating)
        # A small sample of the resampled gap usually misses its tail.
        gap_deviation = max(deviation(gaps), 0.8 * max(most, 1) ** -0.75 * deviation(nonnested))
        stepping = abs(shift.mean[0].item()) if shift and problem.driver else 0.0
        floor = gap.value + gap.stderr / 2 + stepping
        # The draws' noise falls as one over their number, so what it adds now is what halving them would add.
        noise_share = gaps.mean[Gap.HALVING].item() / gap.value if gap.value > 0 else 0.0
        return Pilot(
            z=self.settings.z,
            price=0.0 if worthless else abs(lower.mean[0].item()),
            floor=floor,
            lower=ErrorSource(0.0 if worthless else deviation(lower), networks + simulating),
            gap=ErrorSource(gap_deviation, self._gap_cost(gaps), unseen(nonnested)),
            bias=ErrorSource(deviation(shift), bias_cost) if shift else ErrorSource(0, 0),
            least_paths=self.fewer(planning.LEAST_PATHS),
            draws=most,
            draws_noise=floor * min(max(noise_share, 0.0), 0.9),
            stepping=stepping,
        )

    def fewer(self, paths: int) -> int:
        """Return a least size of a sample, cut where many modes make each path dear."""
        effort = self.problem.workload.mode_effort
        return paths if effort * self.problem.steps < DEAR_PATH else max(int(paths / effort), paths // 8)

    # The plan

    @property
    def target(self) -> float:
        """The width that the run works for."""
        return self._target(self.pilot.price)

    def _target(self, price: float) -> float:
        if self.tolerance:
            return self.tolerance
        terms, unremarkable = self.problem.terms, 0.8 * explanations.WIDE * price
        if terms.notional:
            return min(NEEDED_OF_NOTIONAL * terms.notional, unremarkable)
        if terms.principal and self.problem.workload.hidden_effort == 1:
            return NEEDED_OF_PRINCIPAL * terms.principal
        return NEEDED * max(price, bool(price) * NEARLY_WORTHLESS * self.solution.layout.value_scale)

    def budget(self, pilot: Pilot) -> float:
        """Return the most rows that the final samples may cost."""
        if self.settings.max_paths:
            return 2 * self.settings.max_paths * pilot.lower.cost
        return TOLERANCE_ROWS if self.tolerance else DEFAULT_ROWS

    def _reaching(self, pilot: Pilot, target: float, budget: float) -> Plan:
        """Return the cheapest plan that reaches ``target`` with the pilot's draws or more, or else the narrowest."""
        choices = [pilot] if self.settings.gap_paths else pilot.with_more_draws()
        plans = [each.reaching(target, budget) for each in choices]
        least = min(_score(plan, target) for plan in plans)
        return next(plan for plan in plans if _score(plan, target) <= 1.05 * least)  # the pilot's own draws win a tie

    def _plan(self, pilot: Pilot) -> Plan:
        plan = self._reaching(pilot, self._target(pilot.price), self.budget(pilot))
        if self.tolerance is None:
            cheap = self._reaching(pilot, WANTED * pilot.price, min(CHEAP_ROWS, self.budget(pilot)))
            return max(plan, cheap, key=lambda option: option.cost)
        return plan

    @functools.cached_property
    def plan(self) -> Plan:
        """The sizes of the final samples."""
        return self._plan(self.pilot)

    def confirm_plan(self) -> None:
        """Plan again from a larger pilot of the gap, for as long as the plan asks for far more paths than that had.

        Few paths have any gap, so a small pilot may miss them, or meet one that is far out. The final sample cannot
        make up for that: one that grew only if its own mean was high would be biased low.
        """
        for _ in range(MOST_LOOKS):
            self.look_closer(self.plan.gap_paths * self.pilot.with_draws(self.plan.draws).gap.cost)

    def look_closer(self, stake: float) -> None:
        """Draw the pilot of the gap afresh and larger, if ``stake`` rows turn on it and make that worthwhile."""
        paths = int(SECOND_LOOK * stake / self.pilot.gap.cost)
        if self.settings.gap_paths or paths <= 2 * self.samples.gap.count or not self.pilot.floor:
            return
        self._looks += 1
        key = Purpose.PILOT, 1_000 * self._looks + self.attempt
        self.samples = self.samples._replace(gap=self.sample.gap(paths, self.samples.draws, key))
        for name in ("pilot", "plan"):
            vars(self).pop(name, None)

    @functools.cached_property
    def with_shorter_steps(self) -> Problem | None:
        """The problem with twice the inner steps, if we may choose them."""
        return self.problem.with_shorter_steps()

    def shorten_steps(self, shifts: Tally) -> None:
        """Go on with twice the inner steps, given a sample of the bias so far. The networks do not see those steps."""
        assert self.with_shorter_steps
        self.problem, self.solution = self.with_shorter_steps, self.solution.under(self.with_shorter_steps)
        self.sample = Sampler(self.solution, self.streams, self.settings.z)
        paths, key = max(shifts.count // 16, min(shifts.count, 2_048)), (Purpose.BIAS, 3)
        lower = self.sample.policy(self.samples.lower.count, (Purpose.BIAS, 7))  # for its new cost
        self.samples = self.samples._replace(lower=lower, shift=self.shift(paths, key))
        del self.with_shorter_steps, self.pilot, self.plan

    def replanned(self, gaps: Tally, shifts: Tally | None) -> Plan:
        """Return the plan as it would have been with these final samples for a pilot, unless that is no dearer."""
        planned, shift = self.pilot.with_draws(self.plan.draws), abs(shifts.mean[0].item()) if shifts else 0.0
        seen = dataclasses.replace(
            planned,
            floor=gaps.mean[0].item() + shift if self.tolerance else planned.floor,
            gap=dataclasses.replace(planned.gap, deviation=deviation(gaps)),
            bias=dataclasses.replace(planned.bias, deviation=deviation(shifts) if shifts else 0.0),
            draws_noise=0.0,
        )
        return max(self.plan, self._plan(seen), key=lambda plan: plan.cost)

    @property
    def draws(self) -> Draws | None:
        """The draws of the final gap."""
        return self.samples.draws and self.samples.draws._replace(most=self.plan.draws, measures_noise=False)

    def policy_sampler(self) -> tuple[Sampler, float]:
        """Return what draws the final sample of the policy's value, and the deviation to expect of a path.

        The martingale's terms for hidden hits are dear, and do little where the noise lies elsewhere. Before a large
        sample, the same paths are tried with and without them, and the cheaper way to a given error is taken.
        """
        lower, hit_cost = (
            self.pilot.lower,
            self.problem.workload.hit_share * self.samples.lower.mean[Played.COST].item(),
        )
        if (
            self.settings.paths
            or not (self.solution.layout.hit_terms and hit_cost)
            or self.plan.paths < 16 * TRIAL_PATHS
        ):
            return self.sample, lower.deviation
        plain = Sampler(self.solution.without_hit_terms(), self.streams, self.settings.z)
        trials = (each.policy(TRIAL_PATHS, (Purpose.LOWER, 2)) for each in (self.sample, plain))
        usual, other = (deviation(trial) for trial in trials)
        if other**2 * lower.cost < usual**2 * (lower.cost + hit_cost):
            return plain, lower.deviation * other / usual
        return self.sample, lower.deviation

    @functools.cached_property
    def side_effort(self) -> float:
        """The share of their usual paths that the Greeks and the like get, so that they do not swamp a brief run."""
        return 1 if self.settings.paths else min(max((self.spent + self.plan.cost) / BRIEF_ROWS, LEAST_SIDE_EFFORT), 1)

    def saving(self, variance: float) -> float:
        """Return the rows saved by training that leaves this share of the ``variance``, less the next pilot's."""
        pilot, target, samples = self.pilot, self.target, self.samples
        if not target:
            return 0.0
        now, then = (
            _score(self._reaching(each, target, self.budget(pilot)), target)
            for each in (pilot, pilot.trained(variance))
        )
        next_pilot = samples.lower.count * pilot.lower.cost + samples.gap.count * pilot.gap.cost
        return now - then - next_pilot


def _score(plan: Plan, target: float) -> float:
    """Return the plan's cost. That of a miss is far above any budget, and grows with the width."""
    return plan.cost if plan.width <= target or not target else UNREACHED * plan.width / target


def deviation(sample: Tally) -> float:
    """Return the deviation per path that a sample's standard error would imply, if its paths were independent.

    What sorting gains is left out. A pilot's small arrays say little of it, and the final sample measures it anyway.
    """
    return Tally(sample.summary).estimate().stderr * math.sqrt(sample.count)
