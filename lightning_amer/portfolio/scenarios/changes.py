"""How one contract's value changes when its market is moved.

With Y and X the policy's and the dual's value, and a prime for the moved market, the change lies between the means of
``Y' - X`` and ``X' - Y``. Both are the mean of ``Y' - Y``, taken on common normals, less or plus one duality gap.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds import planning
from lightning_amer.bounds.certificate import interval_of
from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.certifier import ABOUT_WIDTH, certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.certify import FEW_PAYING, Played
from lightning_amer.kernel.interval import NOT_LINEAR, Bounds, Interval, total
from lightning_amer.kernel.sampling import Estimate, Key, Tally, tally
from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.kernel.walk import Outcome
from lightning_amer.methods.data import PathData
from lightning_amer.methods.earlier import Earlier
from lightning_amer.methods.method import Method, networks_of
from lightning_amer.methods.solo import with_gradients
from lightning_amer.methods.training_only import american_interval_of, trained_planner
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import play, policy_of
from lightning_amer.portfolio.similar_contracts import distance
from lightning_amer.portfolio.work import error_text
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision
from lightning_amer.runtime.threads import one_thread

Builder = Callable[[Model, float | None, Any], Method]
"""Gives a contract's method, for a market, a tolerance and a ``start_from``."""

BASE_SHARE = 0.6  # of the tolerance, to which the unmoved market is valued: its gap and its bias are in every change
CHUNK, KEPT_PATHS = 4_096, 2**20  # so many of the unmoved market's paths are kept, and serve every scenario


def _played(solution: Solution, paths: int, seed: int) -> Outcome:
    """Follow the policy on normals that depend only on the ``seed``, the path and the steps that are left.

    So two markets share their normals even if their grids begin differently, or one has more inner steps.
    """
    problem, streams = solution.problem, Streams(seed, solution.device)

    def draw(step: int, alive: Tensor) -> Tensor:
        generator = streams.generator(Purpose.LOWER, problem.steps - step)
        return normals(generator, problem.dynamics.noise_size(step), paths).T[alive]

    return play(policy_of(solution), paths, draw)


class _Base:
    """The policy's value in the unmoved market, path by path. ``level`` is about its mean."""

    def __init__(self, solution: Solution, level: float) -> None:
        self.solution, self.level = solution, level
        self._kept: dict[tuple[int, int], Tensor] = {}

    def values(self, paths: int, seed: int) -> Tensor:
        """Return Y ``(paths,)`` on the normals of a ``seed``."""
        if (found := self._kept.get((paths, seed))) is None:
            found = _played(self.solution, paths, seed).controlled
            if len(self._kept) * paths < KEPT_PATHS:
                self._kept[paths, seed] = found
        return found


class _CommonSampler(Sampler):
    """Samples the policy's value with that of the ``base`` taken off, and its level put in its place.

    Attributes:
        drawn: All that it has drawn.
    """

    def __init__(self, solution: Solution, streams: Streams, base: _Base) -> None:
        super().__init__(solution, streams)
        self.base, self.drawn = base, None

    drawn: Tally | None

    def array_size(self, paths: int) -> int:
        """Paths that were sorted in one market would not have the same normals in another."""
        return 1

    def policy(self, paths: int, key: Key, size: int | None = None) -> Tally:  # type: ignore[override]
        def sample(count: int, generator: torch.Generator) -> Tensor:
            base, seed = self.base, generator.initial_seed()
            if self.solution is base.solution:
                return torch.stack([torch.full_like(base.values(count, seed), x) for x in (base.level, 0, 1, 0)])
            moved = _played(self.solution, count, seed)
            change = moved.controlled - base.values(count, seed) + base.level
            return torch.stack([change, moved.steps, moved.reward != 0, 0 * moved.steps])

        chunk = min(CHUNK, self.base.solution.policy_chunk(2 * CHUNK))
        whole_chunks = 2 * chunk * math.ceil(paths / chunk / 2)  # so that each has the same normals in every scenario
        found = tally(sample, 4, whole_chunks, chunk, self.streams, key)
        self.drawn = found + self.drawn
        return found


class Changes:
    """Values a contract in its own market, and then in moved ones. Each starts from the networks of the nearest so far.

    Without a ``tolerance``, a change is sought as closely as a price would have to be.
    """

    def __init__(
        self,
        build: Builder,
        process: Model,
        tolerance: float | None,
        start: Any,
        data: PathData | None,
        device: torch.device,
    ) -> None:
        self._build, self._data, self._device = build, data, device
        self._done: list[tuple[Any, dict[str, Any]]] = []  # each market as plain data, with its networks
        self._process, self._asked = process, tolerance
        self._method, self._planner = self._trained(process, tolerance and BASE_SHARE * tolerance, start)
        self.tolerance = tolerance or (self._planner.target if self._planner.problem.steps else None) or None
        self.warnings = list(self._planner.problem.warnings)

    def _trained(self, process: Model, tolerance: float | None, start: Any) -> tuple[Method, Planner]:
        with with_gradients(), full_precision(CPU):
            method = self._build(process, tolerance, start)
        if method.problem.driver:
            raise InputError("process", f"{NOT_LINEAR}; price each market by itself.")
        planner = trained_planner(method, self._data, self._device)
        self._done.append((specs.plain(process), networks_of(method)))
        return method, planner

    def _american(self, method: Method, planner: Planner) -> Interval:
        """Return the value under continuous exercise. Common paths would not narrow the bound on what that adds."""
        with torch.no_grad(), full_precision(self._device), one_thread():
            found = american_interval_of(method, planner)
        if isinstance(found, str):
            raise InputError("exercise.american", found)
        return found

    def _base_planner(self) -> Planner:
        planner, tolerance = self._planner, self.tolerance and BASE_SHARE * self.tolerance
        return Planner(planner.solution, planner.settings, tolerance, planner.streams, planner.attempt + 1)

    @functools.cached_property
    def price(self) -> Interval:
        """The contract's value in its own market."""
        if self._planner.problem.grid.is_american:
            return self._american(self._method, self._planner)
        with torch.no_grad(), full_precision(self._device), one_thread():
            return interval_of(certify(self._base_planner()).certificate)

    @functools.cached_property
    def _base(self) -> tuple[_Base, Bounds]:
        """The unmoved market's paths, and all of its bounds but the policy's value, which is never needed."""
        bases = []

        def sampler(planner: Planner) -> tuple[Sampler, float]:
            bases.append(_Base(planner.solution, planner.samples.lower.mean[0].item()))
            return _CommonSampler(planner.solution, planner.streams, bases[0]), 0.0

        bounds = certify(self._planner if self._planner.tolerance else self._base_planner(), sampler).bounds
        return bases[0], bounds

    def each(self, moved: Mapping[str, Model]) -> dict[str, dict[str, Any]]:
        """Return each market's ``change``, as a plain interval with ``warnings``, or why it is ``withheld``."""
        own, found = self._done[0][0], {}
        for name in sorted(moved, key=lambda name: distance(own, specs.plain(moved[name]))):
            try:
                change, warnings = self.to(moved[name])
                found[name] = {"change": change.plain(), "warnings": warnings}
            except Exception as error:  # a user's class may raise anything, and the other scenarios go on
                found[name] = {"withheld": error_text(error)}
        return {name: found[name] for name in moved}

    def to(self, process: Model) -> tuple[Interval, list[str]]:
        """Return the change from the contract's own market to another, and any warnings about it."""
        plain = specs.plain(process)
        if process is self._process or (specs.is_ours(type(process)) and plain == self._done[0][0]):
            return Interval.exactly(0.0), []
        nearest = min(self._done, key=lambda done: distance(done[0], plain))[1]
        start = Earlier(nearest) if self._planner.problem.steps else None
        if self._planner.problem.grid.is_american:
            before = self.price.times(-1)
            method, planner = self._trained(process, self._asked and (1 - BASE_SHARE) * self._asked, start)
            return total([self._american(method, planner), before]), self._news(planner.problem.warnings)
        with torch.no_grad(), full_precision(self._device), one_thread():
            is_common = _is_often_paid(self._planner)
            tolerance = self._tolerance_of_moved(is_common)
        planner = self._trained(process, tolerance, start)[1]
        with torch.no_grad(), full_precision(self._device), one_thread():
            if is_common and _is_often_paid(planner):
                change, certified = self._on_common_paths(planner)
            else:  # a payment that few paths reach needs the care that a price of its own gives it
                certified = certify(planner)
                change = total([interval_of(certified.certificate), self.price.times(-1)], independent=False)
        return change, self._news([*planner.problem.warnings, *certified.certificate.warnings])

    def _news(self, warnings: list[str]) -> list[str]:
        return [text for text in warnings if text not in self.warnings and not text.startswith(ABOUT_WIDTH)]

    def _tolerance_of_moved(self, is_common: bool) -> float | None:
        """Return the width that is left for the moved market's own gap, bias and sampling error."""
        if not self.tolerance or not is_common:
            return self.tolerance and (1 - BASE_SHARE) * self.tolerance
        bounds = self._base[1]
        gap = bounds.gap.plus(bounds.issuers_gap)
        used = gap.value + abs(bounds.shift.value) + bounds.beyond_samples + 2 * bounds.rounding
        errors = bounds.z * math.hypot(gap.stderr, 2 * bounds.shift.stderr)
        return max(math.sqrt(max(max(self.tolerance - used, 0) ** 2 - errors**2, 0)), self.tolerance / 2)

    def _on_common_paths(self, planner: Planner) -> tuple[Interval, Certified]:
        (base, before), samplers = self._base, []

        def sampler(planner: Planner) -> tuple[Sampler, float]:
            samplers.append(_CommonSampler(planner.solution, planner.streams, base))
            return samplers[0], 0.0  # the least sample comes first, and its spread then sizes the rest

        certified = certify(planner, sampler)
        after, (common,) = certified.bounds, samplers

        def change() -> Bounds:
            assert common.drawn
            return Bounds(
                policy=common.drawn.estimate().plus(Estimate(-base.level, 0.0)),
                gap=Estimate(0.0, 0.0),
                shift=after.shift.plus(before.shift.negated()),
                rounding=after.rounding + before.rounding,
                z=after.z,
                least=-math.inf,
                below=before.gap.plus(before.above).plus(after.below).plus(after.issuers_gap),
                above=after.gap.plus(after.above).plus(before.below).plus(before.issuers_gap),
            )

        if more := self._paths_wanting(change(), common.drawn, planner):
            common.policy(more, (Purpose.LOWER, 3))
        return change().interval.times(planner.problem.side), certified

    def _paths_wanting(self, change: Bounds, drawn: Tally | None, planner: Planner) -> int:
        """Return how many more paths would bring the width within the tolerance, if a few times as many would."""
        assert drawn
        if not self.tolerance or planner.settings.paths or change.high - change.low <= self.tolerance:
            return 0
        room = self.tolerance - change.beyond_samples - abs(change.shift.value) - 2 * change.rounding
        others = math.hypot(change.shift.stderr, max(change.below.stderr, change.above.stderr))
        paths = planning.lower_paths(change.z, 1.05 * change.policy.stderr * math.sqrt(drawn.count), room, 0, others)
        most = min(4 * drawn.count, planner.settings.max_paths or math.inf)
        return max(math.ceil(paths) - drawn.count, 0) if paths <= most else 0


def _is_often_paid(planner: Planner) -> bool:
    """Tell whether a contract has time left, and pays on enough paths for even the least sample to show its size."""
    if not planner.problem.steps:
        return False
    return (
        planner.samples.lower.mean[Played.PAID].item() * (planner.settings.paths or planner.pilot.least_paths)
        > 4 * FEW_PAYING
    )
