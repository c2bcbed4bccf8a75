"""The search for the value of a key that gives a price.

If the whole interval of one value lies above the price, and that of another below it, the answer lies between the two.
Pilots, which cost little and certify nothing, first find about where. One certificate is drawn there, and is carried
on common paths to a value on either side.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from lightning_amer.inputs.errors import InputError, NumericalError
from lightning_amer.methods.solving.trials import Point, Trials
from lightning_amer.results.number_texts import range_text

MOST_TRIALS, MOST_REFUSALS, MOST_TRIES_OF_AN_END = 24, 24, 7
FIRST_STEP = 0.15  # of the key's size
LONGEST_STEP = 4  # times the range tried so far: a secant from a flat stretch overshoots by far
CLOSE = 2.5  # widths, and standard errors of a pilot: from so far off, a certificate is still cheap to carry
ROUNDING = 1e-7  # of the price, for a contract whose interval has no width
NO_LIMITS = -math.inf, math.inf
LOOKS_AROUND = (-0.35, 0.5, -0.95, 2.0)  # in the key's size: where a second answer is looked for


class Effort(NamedTuple):
    """How the width of the answer is shared out."""

    share: float  # of the tolerance, for the certificate's own width
    margin: float  # of that width: by how much an end aims to clear the price


ON_COMMON_PATHS, ON_FRESH_PATHS = Effort(0.8, 0.02), Effort(0.4, 0.25)


class Unsolved(InputError):
    """No one value of the key gives the price."""


class Root(NamedTuple):
    """The answer, with the certified prices at the two ends of its interval."""

    value: float
    low: Point
    high: Point

    def interval(self) -> dict[str, float]:
        """Return it as a result has it."""
        return {"value": self.value, "low": self.low.at, "high": self.high.at}


class Search:
    """Looks for the value at which the ``trials`` give a ``price``, within two ``limits`` of the key.

    Attributes:
        tried: What the pilots found, in the order of the key.
        warnings: What the answer should be read with.
    """

    def __init__(
        self, trials: Trials, price: float, limits: tuple[float, float] = NO_LIMITS, advice: str = "Check the price."
    ) -> None:
        self._advice = advice  # for a price that is out of reach
        self._trials, self._key, self._price, self._limits = trials, trials.key, price, limits
        self._refused: dict[float, str] = {}
        self.tried: list[Point] = []
        self.warnings: list[str] = []

    def root(self, start: float, tolerance: float | None, price_tolerance: float | None) -> Root:
        """Return the answer, within a ``tolerance`` of the key, or else as a ``price_tolerance`` allows."""
        self._add(self._trials.estimate(start, price_tolerance, is_rough=True))

        def of_price(slope: float) -> float | None:
            return self._effort.share * tolerance * abs(slope) if tolerance else price_tolerance

        root = self._around(*self._approach(of_price))
        width, slope = root.high.at - root.low.at, _slope_between(root.low, root.high)
        is_met = root.low.width < 1.2 * (self._asked or math.inf)
        if tolerance and width > tolerance and is_met:  # the pilots misjudged the slope, which is now known
            asked = min(of_price(slope) or math.inf, 0.9 * root.low.width * tolerance / width)
            self._trials.estimate(root.value, asked)
            root = self._around(self._trials.certify(), slope)
        return root

    def require_one_answer(self, root: Root) -> None:
        """Look further off on both sides. Refuse a second answer, and warn if the price turns back without one."""
        size, (least, most) = self._key.size(root.value), self._limits
        for value in sorted({min(max(root.value + share * size, least), most) for share in LOOKS_AROUND}):
            if not root.low.at <= value <= root.high.at and (trial := self._or_refusal(self._trials.glance, value)):
                self._add(trial)
        # The pilots of an American contract are for its dates alone, and so lie below its certificates.
        ordered = sorted([*self.tried, *(() if self._trials.is_american else (root.low, root.high))])
        sides = [self._side(each) for each in ordered if self._side(each)]
        if sum(first != second for first, second in itertools.pairwise(sides)) > 1:
            raise self._unsolved(
                f"does not move one way with {self._key.name}, and more than one value gives {self._price:g}",
                f"One answer is near {self._key.text(root.value)}. To choose, give between, with the least and the "
                "greatest value to try.",
            )
        if _turns_back(ordered):
            self.warnings.append(
                f"The price does not move one way with {self._key.name}, so another value may give it too. "
                + self._account()
            )

    @property
    def _effort(self) -> Effort:
        return ON_COMMON_PATHS if self._trials.shares_paths else ON_FRESH_PATHS

    # Pilots

    def _approach(self, tolerance_at: Callable[[float], float | None]) -> tuple[Point, float]:
        """Close in by pilots, and return the certified price near the answer, with the slope there."""
        while len(self.tried) < MOST_TRIALS and (value := self._next_value()) is not None:
            nearest = self._nearest()
            slope = self._slope(nearest)
            # From as close as a rough pilot can tell, the networks are trained for the tolerance itself.
            is_near = bool(slope) and abs(nearest.price - self._price) < 3 * nearest.width + self._rounding
            self._asked = tolerance_at(slope) if slope else None

            def estimate(value: float, is_rough: bool = not is_near) -> Point:
                return self._trials.estimate(value, self._asked, is_rough)

            if trial := self._or_refusal(estimate, value):
                self._add(trial)
                reach = CLOSE * (trial.target + trial.noise) + self._rounding
                if is_near and abs(trial.price - self._price) < reach:
                    return self._trials.certify(), self._slope(trial) or slope
        raise self._out_of_reach()

    def _next_value(self) -> float | None:
        """Return the value to try next: by the secant within a bracket, or else further out. None gives up."""
        nearest, tried = self._nearest(), self.tried
        slope = self._slope(nearest)
        secant = nearest.at + (self._price - nearest.price) / slope if slope else None
        brackets = [
            (left, right)
            for left, right in itertools.pairwise(tried)
            if (left.price > self._price) != (right.price > self._price)
        ]
        if secant is not None and abs(nearest.price - self._price) < nearest.width and self._is_open(secant):
            return secant  # a bracket that is this close may be the work of noise
        if brackets and slope:
            left, right = min(brackets, key=lambda ends: abs(ends[0].at + ends[1].at - 2 * nearest.at))
            is_inside = secant is not None and left.at < secant < right.at
            return secant if is_inside and not self._is_creeping() else (left.at + right.at) / 2
        return self._further_out(nearest, secant)

    def _further_out(self, nearest: Point, secant: float | None) -> float | None:
        first, last = self.tried[0], self.tried[-1]
        longest = max(LONGEST_STEP * (last.at - first.at), FIRST_STEP * self._key.size(nearest.at))
        # Only an end that is no further from the price than any other trial can lead to it.
        ways = [(end, way) for end, way in ((last, 1), (first, -1)) if secant is None or not _are_apart(end, nearest)]
        if len(ways) == 2 and len(self.tried) > 1:  # the price has hardly moved, so go where less has been tried
            ways.sort(key=lambda each: abs(each[0].at - self._first.at))
        for end, way in ways:
            leads_there = secant is not None and way * (secant - end.at) > 0 and not self._is_creeping()
            step = min(abs(secant - end.at), longest) if secant is not None and leads_there else longest
            if (value := self._within_limits(end.at, end.at + way * step)) is not None:
                return value
        return None

    def _within_limits(self, start: float, value: float) -> float | None:
        """Return a ``value``, cut short where the way to it meets a limit. None means that ``start`` is there."""
        wanted, value = value, min(max(value, self._limits[0]), self._limits[1])
        for refused in self._refused:
            if min(start, value) <= refused <= max(start, value):
                value = (start + refused) / 2
        is_stuck = value != wanted and abs(value - start) < 2e-3 * self._key.size(self._first.at)
        return None if is_stuck or len(self._refused) > MOST_REFUSALS else value

    def _is_open(self, value: float) -> bool:
        return self._limits[0] <= value <= self._limits[1] and value not in self._refused

    def _is_creeping(self) -> bool:
        """Tell whether the last two trials have failed to halve the distance, as secants do along a bend."""
        distances = self._distances
        return len(distances) > 3 and min(distances[-2:]) > min(distances[:-2]) / 2

    def _add(self, trial: Point) -> None:
        if not self.tried:
            self._first, self._distances = trial, list[float]()
        self.tried = sorted([*self.tried, trial])
        self._distances.append(abs(trial.price - self._price))

    def _nearest(self) -> Point:
        return min(self.tried, key=lambda each: abs(each.price - self._price) + each.width / 4)

    def _slope(self, trial: Point) -> float:
        """Return the price's slope, from the closest other trial that noise does not blur. With none, it is 0."""
        apart = [each for each in self.tried if _are_apart(each, trial, 2) and each.at != trial.at]
        return _slope_between(trial, min(apart, key=lambda each: abs(each.at - trial.at))) if apart else 0.0

    def _or_refusal(self, price_at: Callable[[float], Point], value: float) -> Point | None:
        try:
            return price_at(value)
        except (InputError, NumericalError) as error:
            self._refused[value] = str(error)
            return None

    # Certificates

    def _around(self, centre: Point, slope: float) -> Root:
        """Return the answer, given a certified price near it."""
        known = [centre]
        above, below = (self._end(known, side, slope) for side in (1, -1))
        low, high = sorted([above, below])
        return Root(low.at + (self._price - low.price) / _slope_between(low, high), low, high)

    def _end(self, known: list[Point], side: int, slope: float) -> Point:
        """Return a value whose interval lies just above the price, or for a ``side`` of -1, just below it.

        Each certified price is added to those that are ``known``.
        """

        def clearance(trial: Point) -> float:
            return trial.low - self._price if side > 0 else self._price - trial.high

        for attempt in range(MOST_TRIES_OF_AN_END + 1):
            margin = self._effort.margin * known[0].width + self._rounding
            best = min((each for each in known if clearance(each) > 0), key=clearance, default=None)
            if attempt == MOST_TRIES_OF_AN_END or (best and clearance(best) < 4 * margin):
                break
            last = min(known, key=lambda each: abs(clearance(each) - margin))
            if len(known) > 1 and (self._effort is ON_COMMON_PATHS or _are_apart(known[-1], known[0], 2)):
                measured = _slope_between(known[0], known[-1])
                slope *= min(max(measured / slope, 0.1), 10)
            elif attempt > 1 and best is None:  # the price has moved less than the slope said
                slope /= 4
            aim = margin * (1 if best else 2 ** max(attempt - 1, 0))
            value = last.at + side * (aim - clearance(last)) / slope
            if not (trial := self._or_refusal(self._trials.certify_nearby, value)):
                break
            known.append(trial)
        if best is None:
            word = "above" if side > 0 else "below"
            raise self._unsolved(
                f"is within its interval of {self._price:g} near {self._key.text(known[0].at)}, but no value of "
                f"{self._key.name} was found at which it is surely {word} that",
                "The price hardly moves with the key there, so it does not settle the key.",
            )
        return best

    # Messages

    @property
    def _rounding(self) -> float:
        return ROUNDING * max(abs(self._price), abs(self._first.price), 1e-30)

    def _side(self, trial: Point) -> int:
        return int(trial.low > self._price) - int(trial.high < self._price)

    def _out_of_reach(self) -> Unsolved:
        name, sides = self._key.name, {self._side(each) for each in self.tried}
        if len(self.tried) == 1:
            advice = "A key that takes only whole numbers cannot be solved for; price each of its values instead."
            return self._unsolved(f"could be found at only one value of {name}", advice)
        if not any(_are_apart(*pair) for pair in itertools.combinations(self.tried, 2)):
            return self._unsolved(f"does not move with {name}", "Choose another key, or start from another value.")
        if {1, -1} <= sides:
            return self._unsolved(f"jumps past {self._price:g} as {name} moves", "No value gives just that price.")
        turns = f", and it does not move one way with {name}" if _turns_back(self.tried) else ""
        return self._unsolved(f"of {self._price:g} was reached at no value of {name}{turns}", self._advice)

    def _unsolved(self, finding: str, advice: str) -> Unsolved:
        return Unsolved("price", f"the price {finding}. {self._account()} {advice}")

    def _account(self) -> str:
        """Say what was tried: a few of the trials, and the nearest value that was refused."""
        nearest, spacing = self._nearest(), math.ceil(len(self.tried) / 7)
        shown = sorted({*self.tried[::spacing], nearest, self.tried[-1]})
        found = "; ".join(f"{range_text(each.low, each.high)} at {self._key.text(each.at)}" for each in shown)
        refused = min(self._refused, key=lambda value: abs(value - nearest.at), default=None)
        beyond = "" if refused is None else f" {self._key.text(refused)} was refused ({self._refused[refused]})"
        return f"The trials gave {found}.{beyond}"


def _slope_between(first: Point, second: Point) -> float:
    return (second.price - first.price) / (second.at - first.at)


def _are_apart(first: Point, second: Point, widths: float = 1.0) -> bool:
    """Tell whether two prices differ by more than so many times what their errors could explain."""
    rounding = ROUNDING * max(abs(first.price), abs(second.price))
    return abs(first.price - second.price) > widths * (first.width + second.width) / 2 + rounding


def _turns_back(ordered: list[Point]) -> bool:
    """Tell whether the price surely both rises and falls along some trials."""
    pairs = itertools.combinations(ordered, 2)
    return len({right.price > left.price for left, right in pairs if _are_apart(left, right)}) > 1
