"""Pricing a contract at several values of one key, each time from the networks of the nearest so far."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Self

from lightning_amer.bounds.certificate import interval_of
from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.nearby import Nearby, solution_for
from lightning_amer.bounds.planner import Planner
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.certify import Gap
from lightning_amer.kernel.interval import Interval
from lightning_amer.methods.solving.key import Key
from lightning_amer.problem.problem import Problem

ROUGH = 0.03  # of the value's scale: the tolerance that networks are trained for while the answer is far off
SURE = 4  # standard errors of a pilot, beyond which the price is taken not to lie


class Point(NamedTuple):
    """The ``price`` at a value of the key, which lies between ``low`` and ``high``."""

    at: float
    price: float
    low: float
    high: float
    noise: float = 0.0  # the standard error of a pilot's price
    target: float = 0.0  # the width that a certificate would work for

    @property
    def width(self) -> float:
        """That of the range."""
        return self.high - self.low


class Varying(Protocol):
    """What the trials need of a method."""

    problem: Problem
    tolerance: float | None

    def _variant(self, changes: dict[str, Any], seed_offset: int, start: Self | None) -> Self:
        """Return an untrained copy for a changed contract, which starts from the networks of another."""

    def _train_alone(self) -> None:
        """Train such a copy for its tolerance."""

    def _take_planner(self) -> Planner:
        """Return the planner of its valuation."""

    def _american_value(self, planner: Planner, certified: Certified) -> Interval | str:
        """Return its value under continuous exercise, or why that has no interval."""


class Trials:
    """Prices the contract of a ``method`` with other values of a ``key``.

    With ``clean``, each price is a clean one. The first networks are those of the method, if it ``has_networks``.

    Attributes:
        shares_paths: Whether a certificate can be carried to other values. It is known from the first estimate on.
        warnings: Those of the last certificate.
    """

    def __init__(self, method: Varying, key: str, clean: bool, has_networks: bool) -> None:
        self.key, self._method, self._is_clean = Key(key, specs.arguments(method)), method, clean  # type: ignore[arg-type]
        self._first = method if has_networks else None
        self.is_american = method.problem.grid.is_american
        self._done: dict[float, Any] = {}
        self._count = 0
        self.shares_paths: bool | None = None
        self.warnings: list[str] = []

    def estimate(self, value: float, tolerance: float | None, is_rough: bool = False) -> Point:
        """Train for a ``tolerance`` of the price, or else only roughly, and return what a pilot makes of the price."""
        method = self.variant(value)
        if is_rough and method.problem.steps:
            tolerance = max(ROUGH * method.solution.layout.value_scale, tolerance or 0)
        self._planner = self._trained(method, tolerance)
        self._latest, self._done[value] = (value, method), method
        if self.shares_paths is None:
            self.shares_paths = self._has_common_paths(value)
        return self._from_pilot(value, self._planner)

    def glance(self, value: float) -> Point:
        """Return the same with no training at all. The range is then wide, but it still holds."""
        method = self.variant(value)
        method.tolerance = method.solution.layout.value_scale  # so loose that the gap is not resampled
        return self._from_pilot(value, method._take_planner())

    def certify(self) -> Point:
        """Return the certified price at the value that was last estimated."""
        (value, method), certified = self._latest, certify(self._planner)
        self._nearby = Nearby(certified, self._planner.draws) if self.shares_paths else None
        self._tolerance = self._planner.tolerance
        self.warnings = [*certified.problem.warnings, *certified.certificate.warnings]
        if not certified.problem.grid.is_american:
            (low, high), price = certified.certificate.confidence_interval, certified.certificate.price
            self._centre = Point(value, price, low, high)
            return self._as_quoted(self._centre, certified.problem)
        if isinstance(interval := method._american_value(self._planner, certified), str):
            raise InputError("exercise.american", f"{interval}. Remove this key, and list enough dates.")
        return Point(value, *interval.ends(0).values())

    def certify_nearby(self, value: float) -> Point:
        """Return the certified price at another value: on the paths of the last certificate if it can be."""
        if self._nearby and (bounds := self._nearby.bounds_of(problem := self._problem(value))):
            ends = sorted([problem.side * bounds.low, problem.side * bounds.high])
            found, centre = Point(value, problem.side * bounds.interval.value, *ends), self._centre
            if found.width - centre.width < max(abs(found.price - centre.price), centre.width):
                return self._as_quoted(found, problem)
        # There are no common paths, or the old networks widen the interval by more than the price has moved.
        self.shares_paths = False
        self.estimate(value, self._tolerance)
        return self.certify()

    def _has_common_paths(self, near: float) -> bool:
        """Tell whether values ``near`` one can share paths. Continuous exercise has runs of its own, which cannot."""
        solution = self._planner.solution
        try:
            problem = self._problem(near + 1e-4 * self.key.size(near))
        except InputError:
            return False
        return not problem.grid.is_american and solution_for(solution, problem) is not None

    def price_after(self, changes: dict[str, Any], value: float) -> Interval:
        """Return the dirty price at a ``value`` of the key, with ``changes`` to the other parts."""
        return interval_of(certify(self._trained(self.variant(value, changes), self._tolerance)).certificate)

    def variant(self, value: float, changes: dict[str, Any] | None = None) -> Any:
        """Return the method at a ``value``, with the networks of the nearest one so far."""
        nearest = min(self._done, key=lambda other: abs(other - value), default=None)
        start = self._first if nearest is None else self._done[nearest]
        self._count += 1
        return self._method._variant(self.key.at(value) | (changes or {}), self._count, start)

    def _trained(self, method: Varying, tolerance: float | None) -> Planner:
        method.tolerance = tolerance
        if method.problem.steps:
            method._train_alone()
        return method._take_planner()

    def _problem(self, value: float) -> Problem:
        given = specs.arguments(self._method) | self.key.at(value)  # type: ignore[arg-type]
        return Problem(given["process"], given["payoff"], given["exercise"], self._method.problem.grid.substeps)

    def _from_pilot(self, value: float, planner: Planner) -> Point:
        problem = planner.problem
        if not problem.steps:
            exact = certify(planner).certificate
            return self._as_quoted(Point(value, exact.price, *exact.confidence_interval), problem)
        samples = planner.samples
        policy, (gap, of_gap) = samples.lower.estimate(), samples.gap.estimate()
        below = samples.gap.mean[Gap.BELOW].item()
        bias = abs(samples.shift.mean[0].item()) if samples.shift else 0.0
        middle, reach = (
            problem.side * (policy.value - below + gap / 2),
            gap / 2 + bias + SURE * (policy.stderr + of_gap),
        )
        return self._as_quoted(
            Point(value, middle, middle - reach, middle + reach, policy.stderr, planner.target), problem
        )

    def _as_quoted(self, trial: Point, problem: Problem) -> Point:
        if not self._is_clean:
            return trial
        return trial._replace(**{name: problem.quote.clean(getattr(trial, name)) for name in ("price", "low", "high")})
