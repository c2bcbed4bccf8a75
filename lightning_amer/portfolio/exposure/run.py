"""Measuring a netting set's exposure: training until the bounds are close, and then sampling until they are sure."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import specs
from lightning_amer.kernel.sampling import Tally, tally
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.methods.training_only import train_one_round
from lightning_amer.networks.own_network import classes_in
from lightning_amer.networks.solution import Solution
from lightning_amer.portfolio.exposure import jumps, statistics
from lightning_amer.portfolio.exposure.boundaries import Boundary, measured_boundaries
from lightning_amer.portfolio.exposure.credit import Credits
from lightning_amer.portfolio.exposure.default_times import DefaultTimes
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.position import TrainedContract
from lightning_amer.portfolio.exposure.profile import (
    INTEGRAL,
    SHOWN,
    Intervals,
    Profile,
    Sample,
    Times,
    with_adjustments,
)
from lightning_amer.portfolio.options import Options
from lightning_amer.portfolio.trade import fingerprint, naming
from lightning_amer.portfolio.work import Work
from lightning_amer.runtime.devices import full_precision
from lightning_amer.runtime.threads import one_at_a_time, one_thread

OF_PEAK, OF_CVA = 4.5e-3, 1.8e-3  # the widths that are sought without a tolerance
UNDER_COLLATERAL = 1e-2  # the same for both, where they are estimates and each path costs several times as much
DEFAULT_ROWS, TOLERANCE_ROWS = 3e7, 2e9  # budgets for the final sample: about half a minute of one core, and 20 minutes
AFFORDED_PATHS, AFFORDED_SORTED_PATHS = 131_072, 16_384  # a large set may pass those budgets for this many
AFFORDED_CHUNKS = 64  # but for no more chunks than this: with very many dates, only a small chunk fits in memory
EPOCHS, WARM_EPOCHS = 12, 4  # of a contract's first round: from scratch, and from the networks of one like it
FOR_BOUNDS = 0.55  # of the width: if the two bounds lie further apart, more training is cheaper than more paths
FOR_LATER_ROUNDS = FOR_BOUNDS, 1.5, 3.0  # the same without a tolerance, since each round takes as long as all before it
LARGEST_CHUNK = 8_192  # Sobol points gain more in a larger chunk
SORTED_CHUNK = 2_048  # which is enough for the usual widths, if the paths are sorted
PILOT_CHUNKS, LEAST_CHUNKS, BLOCK = 2, 16, 4  # a chunk is one sample, and a block of them is one job
PASS = 4_096  # paths that are valued together, if the chunks are smaller
BIAS_SHARE = 4  # one chunk in so many is taken again with finer steps
PILOT, FINAL, BIAS, SEARCH = KINDS = range(4)  # of sample


class ExposureRun:
    """Does the work for one set. ``name`` stands for all of its input, so that stored work is used only for that."""

    times: Times  # which are chosen after the first round of training

    def __init__(
        self,
        netting: NettingSet,
        credits: Credits,
        quantile: float,
        tolerance: float | None,
        options: Options,
        work: Work,
        name: str,
    ) -> None:
        self.netting, self.credits, self.quantile, self.tolerance = netting, credits, quantile, tolerance
        self.options, self.work, self.name = options, work, name
        self.problems = [member.position.problem for member in netting.members]
        self.networks: dict[int, dict[str, Any]] = {}  # by member
        self.policies: list[TrainedContract | None] = [None] * len(self.problems)
        self._blocks: dict[str, Any] = {}  # that have been valued, by the name of the job
        self.round, self.paths, self.chunk, self.in_a_pass = 0, 0, LARGEST_CHUNK, 1

    def profile(self) -> Profile:
        """Train, and then value on paths that neither training nor a pilot saw."""
        self._train_first_round()
        (found,) = self.work.outcomes({fingerprint(self.name, "profile"): self._search}, "finding the peaks")
        defaults = DefaultTimes(self.credits, self.netting.horizon, found["times"], found["profiles"])
        self.times = Times(self.netting.dates, found["peaks"], defaults, found["not_searched"])
        self.chunk = self._chunk(found["held_paths"])
        self.in_a_pass = self._chunks_in_a_pass(found["held_paths"])
        training, last = self.options.training, math.inf
        rounds = training.rounds or (5 if self.tolerance else 1 if training.epochs else 4)
        while True:
            sample = self._sample(PILOT, range(self.round, self.round + 1), PILOT_CHUNKS)
            pilot = Profile(self.netting, self.times, sample, None, self.chunk, z=0.0)  # its bounds alone
            if not self.networks or self.round + 1 >= rounds:
                break
            lower, upper = pilot.means["netted"][::2], pilot.means["netted"][1::2]
            apart = ((upper - lower) / self._targets(pilot.netted, OF_PEAK, OF_CVA)).max().item()
            if not (FOR_BOUNDS if self.tolerance else FOR_LATER_ROUNDS[min(self.round, 2)]) < apart < 0.85 * last:
                break
            self.round, last = self.round + 1, apart
            self._train({k: k for k in self._worst(pilot)}, (training.epochs or EPOCHS) * 2 ** (self.round - 1))
        return self._final_profile(pilot)

    # Training

    def _train_first_round(self) -> None:
        """The longest contract of each class starts from scratch, and the others start from its networks."""
        longest: dict[Any, int] = {}
        trained = sorted(
            (k for k, each in enumerate(self.problems) if each.steps), key=lambda k: -self.problems[k].maturity
        )
        starts = {k: longest.setdefault(self._kind(k), k) for k in trained}
        self._train(dict.fromkeys(longest.values()), self.options.training.epochs or EPOCHS)
        self._train(
            {k: start for k, start in starts.items() if k != start}, self.options.training.epochs or WARM_EPOCHS
        )

    def _kind(self, member: int) -> tuple[Any, ...]:
        problem = self.problems[member]
        payoff = problem.spec()["payoff"]
        sizes = problem.assets, problem.simulator.factors
        return *specs.class_paths(payoff), payoff["init_args"].get("side"), problem.side, problem.modes.several, *sizes

    def _worst(self, pilot: Profile) -> list[int]:
        """Return the members whose networks are behind most of the distance between the bounds."""
        bounds = pilot.means["members"]
        apart = (bounds[:, 1::2] - bounds[:, ::2]).mean((1, 2))
        gaps = {k: abs(self.netting.members[k].quantity) * apart[k].item() for k in self.networks}
        return [k for k, gap in gaps.items() if gap >= max(gaps.values()) / 3]

    def _train(self, starts: dict[int, int | None], epochs: int) -> None:
        """Train each member that is a key of ``starts``, from the networks of the member that is its value."""
        jobs = {
            fingerprint(self.name, "networks", self.round, member): functools.partial(
                self._trained, member, None if start is None else self.networks[start], epochs
            )
            for member, start in starts.items()
        }
        for member, networks in zip(starts, self.work.outcomes(jobs, "training"), strict=True):
            self.networks[member] = networks
            solution = self._solution(member, networks)
            self.policies[member] = TrainedContract(
                solution, {turn: Boundary(*each) for turn, each in networks["boundaries"].items()}
            )

    def _trained(self, member: int, start: dict[str, Any] | None, epochs: int, device: torch.device) -> dict[str, Any]:
        """Return a member's networks with their boundaries, as plain data."""
        options, seed = self.options, self.options.seed_of(member)
        settings: dict[str, Any] = {
            "network": options.network,
            "training": dataclasses.replace(options.training, epochs=None),
        }
        settings["may_be_brief"] = not (self.round or options.training.epochs)
        with naming(self.netting.members[member].name):
            networks = train_one_round(
                self.problems[member], epochs, start, options.data, device, seed=seed, **settings
            )
            with full_precision(device), one_thread():
                solution = self._solution(member, networks).to(device)
                found = measured_boundaries(solution, Streams(seed, device), options.valuation.paths, self.round)
        return networks | {"boundaries": {turn: list(each) for turn, each in found.items()}}

    def _solution(self, member: int, networks: dict[str, Any]) -> Solution:
        return Solution.restore(self.problems[member], networks["solution"], classes_in(self.options.network))

    # Sampling

    @contextlib.contextmanager
    def _valuing_on(self, device: torch.device) -> Iterator[None]:
        for policy in filter(None, self.policies):
            policy.solution.to(device)
        with torch.no_grad(), full_precision(device):
            yield
        self.netting.forget_steps()

    def _search(self, device: torch.device) -> dict[str, Any]:
        """Find where the set's value jumps and where its exposure peaks, on paths that serve nothing else."""
        netting, generator = self.netting, Streams(self.options.seed, device).generator(Purpose.EXPOSURE, SEARCH)
        with self._valuing_on(device), one_thread():
            found = jumps.measured_jumps(netting, self.policies, generator)
            searched = jumps.search(netting, self.policies, found, self.quantile, self._held_paths(), generator)
        return searched | {"not_searched": jumps.not_searched(netting, found), "held_paths": self._held_paths()}

    def _held_paths(self) -> int:
        """Return the largest power of two of paths for which the networks' values at every step fit in memory."""
        limits = [1.1 * each.solution.whole_chunk(LARGEST_CHUNK) for each in self.policies if each]
        return 2 ** max(int(math.log2(min([LARGEST_CHUNK, *limits]))), 4)

    def _chunk(self, held_paths: int) -> int:
        """Return the paths in a chunk: a power of two that fits in memory, and leaves the budget enough chunks."""
        given = self.options.valuation.paths or self.options.valuation.max_paths
        limits = [
            held_paths,
            self.netting.paths_that_fit(self.times.in_a_chunk),
            self._afforded_paths / LEAST_CHUNKS,
            (given or math.inf) / LEAST_CHUNKS,
        ]
        if self.netting.market.sorts_paths and not (self.tolerance or given):
            limits.append(SORTED_CHUNK)
        return 2 ** max(int(math.log2(min(limits))), 4)

    def _chunks_in_a_pass(self, held_paths: int) -> int:
        """Return how many chunks are valued together. One of sorted paths is so small that its time goes on Python.

        Each is then also valued at the others' times of default, which would cost too much under collateral.
        """
        if self.netting.collateral or not self.netting.market.sorts_paths:
            return 1
        fitting = self.netting.paths_that_fit(len(self.times.shown) + BLOCK * len(self.times.defaults))
        return min(max(min(held_paths, fitting, PASS) // self.chunk, 1), BLOCK)

    @property
    def _afforded_paths(self) -> float:
        """How many paths the budget buys. A value between two steps costs about an eighth of a step."""
        times = self.netting.times_valued(self.times.in_a_chunk)
        rows = sum(
            (each.steps * each.workload.effort + times / 8) * each.workload.mode_effort for each in self.problems
        )
        least = AFFORDED_SORTED_PATHS if self.netting.market.sorts_paths and not self.tolerance else AFFORDED_PATHS
        least = least if self.tolerance else min(least, AFFORDED_CHUNKS * self.netting.paths_that_fit(0))
        return max((TOLERANCE_ROWS if self.tolerance else DEFAULT_ROWS) / rows, least)

    @property
    def _runs_alone(self) -> bool:
        return self.netting.fills_memory(self.chunk)

    def _statistics(self, generator: torch.Generator, steps: str, chunks: int) -> list[dict[str, Tensor]]:
        """Return those of some ``chunks`` that share a pass. Each counts only the times of default that it drew."""
        shown, draws = self.times.shown, [self.times.defaults.draw(generator) for _ in range(chunks)]
        times = [*shown, *(time for drawn in draws for time in drawn.times)]
        found = statistics.of_the_set(
            self.netting,
            self.policies,
            times,
            len(shown),
            self.quantile,
            self.chunk,
            generator,
            steps,
            chunks,
            self._runs_alone,
        )
        return [with_adjustments(found[number], self.times, drawn, number) for number, drawn in enumerate(draws)]

    def _block(self, kind: int, number: int, chunks: int, device: torch.device) -> dict[str, Any]:
        shown, members = len(self.times.shown), len(self.problems)
        shapes: dict[str, tuple[int, ...]] = {
            "members": (members, 4, shown),
            "sizes": (members,),
            "netted": (4, shown + 2),
            "pfe": (4, shown),
        }
        points, reported = len(self.times.defaults.sides) - 2, self.netting.reported
        shapes |= {"secured": (4, 2, shown + 2), "secured_pfe": (4, shown)} if self.netting.collateral else {}
        shapes["by_hazard"] = (4, 1, points) if self.netting.collateral else (2, points)
        shapes |= {"added": shapes[reported]} if self.netting.new_trades else {}
        adjustments: dict[int, Tensor] = {}  # of each pass, by its seed

        def flat(generator: torch.Generator, steps: str, count: int = 1) -> Tensor:
            found = self._statistics(generator, steps, count)
            adjustments[generator.initial_seed()] = torch.stack([each[reported][..., INTEGRAL] for each in found]).cpu()
            return torch.stack([torch.cat([each[name].flatten() for name in shapes]) for each in found], 1)

        def sample(count: int, generator: torch.Generator) -> Tensor:
            if kind != BIAS:
                return flat(generator, "usual", count)
            start, refinement = generator.get_state(), self.problems[0].closed_forms.refinement
            change = flat(generator, "finer") - flat(generator.set_state(start), "coupled")
            return change * refinement / (refinement - 1)  # as for a scheme of order one

        size, streams = sum(map(math.prod, shapes.values())), Streams(self.options.seed, device)
        with (
            self._valuing_on(device),
            one_at_a_time() if self._runs_alone else contextlib.nullcontext(),
        ):
            found = tally(sample, size, chunks, self.in_a_pass, streams, (Purpose.EXPOSURE, len(KINDS) * number + kind))
        by_chunk = torch.cat([adjustments[seed] for seed in sorted(adjustments)])
        return {"summary": found.summary, "shapes": shapes, "adjustments": by_chunk}

    def _sample(self, kind: int, blocks: Sequence[int], chunks: int = BLOCK, earlier: Sample | None = None) -> Sample:
        """Return the sample of some numbered blocks, added to any ``earlier`` one."""
        jobs = {
            fingerprint(self.name, "paths", kind, k): functools.partial(self._block, kind, k, chunks) for k in blocks
        }
        waiting = {key: job for key, job in jobs.items() if key not in self._blocks}
        words = "valuing" if kind != PILOT else "valuing a pilot"
        self._blocks |= zip(waiting, self.work.outcomes(waiting, words), strict=True)
        for found in map(self._blocks.__getitem__, jobs):
            by_chunk = [*(earlier.adjustments if earlier else ()), *found["adjustments"]]
            earlier = Sample(Tally(found["summary"]) + (earlier and earlier.tally), found["shapes"], by_chunk)
        assert earlier
        return earlier

    def _profile(self, sample: Sample, bias: Sample | None) -> Profile:
        return Profile(self.netting, self.times, sample, bias, self.chunk, self.options.valuation.z)

    def _targets(self, intervals: Intervals, of_peak: float, of_cva: float) -> Tensor:
        """Return the width ``(2, columns)`` that is sought for each of the netted figures."""
        value = intervals.value
        targets = torch.full_like(value, math.inf)
        targets[:, SHOWN] = self.tolerance or of_peak * value[:, SHOWN].max().item() or math.inf
        if not self.tolerance and value[0, INTEGRAL] > 0 and value[0].max() > value[1].max() / 10:
            targets[0, INTEGRAL] = of_cva * value[0, INTEGRAL]
        return targets

    def _final_profile(self, pilot: Profile) -> Profile:
        """Sample a few blocks, and top them up twice at most. That goes by their spread, and never by their mean.

        So the room that the two bounds leave for the sampling error is taken from a ``pilot``.
        """
        shares = (UNDER_COLLATERAL, UNDER_COLLATERAL) if self.netting.collateral else (OF_PEAK, OF_CVA)
        reported = pilot.reported()
        apart = reported.high - reported.low
        room = torch.maximum(self._targets(reported, *shares) - apart, apart / 2)  # paths are wasted on less room
        valuation = self.options.valuation
        most = math.ceil((valuation.paths or valuation.max_paths or self._afforded_paths) / self.chunk / BLOCK)
        done, wanted = 0, max(LEAST_CHUNKS // BLOCK, most if valuation.paths else 0)
        sample = bias = None
        for _ in range(3):
            sample = self._sample(FINAL, range(done, wanted), earlier=sample)
            if self.netting.market.finer:
                first, last = (max(math.ceil(blocks / BIAS_SHARE), 2 * bool(blocks)) for blocks in (done, wanted))
                bias = self._sample(BIAS, range(first, last), earlier=bias)
            profile, done = self._profile(sample, bias), wanted
            excess = (profile.reported().sampling / room).max().item()
            wanted = min(math.ceil(1.15 * done * excess**2), most, 16 * done)
            if excess <= 1 or wanted <= done:
                break
        self.paths = sample.tally.count * self.chunk if sample else 0
        return profile

    # Scenarios

    def in_market_of(self, netting: NettingSet, name: str) -> ExposureRun:
        """Return the run of the same set in another market, trained from this one's networks. It has the same paths."""
        other = ExposureRun(netting, self.credits, self.quantile, self.tolerance, self.options, self.work, name)
        other.times, other.chunk, other.in_a_pass = self.times, self.chunk, self.in_a_pass
        other.networks, other.round = dict(self.networks), self.round
        other._train({k: k for k in self.networks}, self.options.training.epochs or WARM_EPOCHS)
        return other

    @functools.cached_property
    def first_chunks(self) -> tuple[Sample, Profile]:
        """The fewest chunks of the final sample that serve for a change, and their bounds with no sampling error."""
        sample = self._sample(FINAL, range(LEAST_CHUNKS // BLOCK))
        bias = self._sample(BIAS, range(2)) if self.netting.market.finer else None
        return sample, Profile(self.netting, self.times, sample, bias, self.chunk, z=0.0)
