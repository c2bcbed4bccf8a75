"""A netting set on one process: its contracts, its dates, and the market whose paths they share."""

from __future__ import annotations

import bisect
import collections
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import torch

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError, NumericalError
from lightning_amer.inputs.times import merged
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.kernel.interval import NOT_LINEAR
from lightning_amer.market.schedules import schedule_dates
from lightning_amer.portfolio.exposure.credit import Collateral
from lightning_amer.portfolio.exposure.currencies import whole_market
from lightning_amer.portfolio.exposure.position import PathValues, Position, TrainedContract
from lightning_amer.portfolio.exposure.shared_paths import MarketPaths, SharedMarket
from lightning_amer.portfolio.trade import Trade, contract_key, naming, valuation_date
from lightning_amer.problem.problem import Problem, Sharing
from lightning_amer.processes.interfaces import Placement
from lightning_amer.processes.model import Model, for_any_trade
from lightning_amer.risk.pricer import DATE_TOLERANCE

MOST_DATES = 2_000
HELD_NUMBERS = 2**26  # by one chunk of paths


class Member(NamedTuple):
    """One contract of a set, with all the trades in it."""

    position: Position
    quantities: dict[str, float]  # by the name of the trade
    place: Placement | None = None  # in a market of several currencies

    @property
    def quantity(self) -> float:
        """How many are held in all."""
        return sum(self.quantities.values())

    def quantity_of(self, names: Collection[str]) -> float:
        """Return how many are held in some of the trades."""
        return sum(quantity for name, quantity in self.quantities.items() if name in names)

    @property
    def name(self) -> str:
        """What an error calls it."""
        return f"trade {next(iter(self.quantities))}"

    def values(self, policy: TrainedContract | None, market: MarketPaths, times: Sequence[float]) -> PathValues:
        """Return the values of one contract. Any failure names the trade."""
        with naming(self.name):
            found = self._in_domestic_measure(policy, market, times)
            if not torch.stack([each.sum() for each in found]).isfinite().all():
                raise NumericalError("a simulated value is NaN or infinite; check the payoff and the process.")
        return found

    def _in_domestic_measure(
        self, policy: TrainedContract | None, market: MarketPaths, times: Sequence[float]
    ) -> PathValues:
        """Return its values, with a foreign contract's weighted by its measure's density. See currencies.py."""
        position, place = self.position, self.place
        if place is None:
            return position.values(policy, market, times)
        low, guess, high = position.values(policy, market.part(place, position.problem.timetable.default), times)
        if not (place.currency and times):
            return PathValues(low, guess, high)
        now = guess * market.density(place.currency, times)
        at_last = market.density(place.currency, [max(time, position.problem.maturity) for time in times])
        return PathValues(now.addcmul(at_last, low - guess), now, now.addcmul(at_last, high - guess))


class NettingSet:
    """Binds the trades to one model, which is fitted to the market alone.

    Attributes:
        process: That model.
        dates: The times of the profile.
        american: The trades that may be exercised at any time.
        new_trades: Those whose addition to the adjustments is wanted.
        horizon: After this time a default loses nothing. Collateral outlasts the trades by its margin period.
    """

    _keys: dict[str, str]  # of each trade's contract, by the trade's name

    def __init__(
        self,
        process: Model,
        trades: Mapping[str, Trade],
        dates: Any,
        collateral: Collateral | None,
        substeps: int,
        new_trades: Sequence[str] = (),
        like: NettingSet | None = None,
    ) -> None:
        self.today, self.collateral, self.process = valuation_date(trades), collateral, process
        if isinstance(process, Model):  # anything else is refused below
            self.process = process = for_any_trade(process)
        groups: dict[str, dict[str, float]] = collections.defaultdict(dict)
        for name, trade in trades.items():
            groups[like._keys[name] if like else contract_key(trade)][name] = trade.quantity
        self._keys, self._substeps = {name: key for key, each in groups.items() for name in each}, substeps

        def position(name: str, sharing: Sharing | None) -> Position:
            with naming(f"trade {name}"):
                problem = Problem(process, trades[name].payoff, trades[name].exercise, substeps, sharing)
                if problem.timetable.default.is_possible and len(groups) > 1:
                    raise InputError(
                        "payoff.hazard",
                        "its shares fall to zero at default, so other trades cannot share its paths; give it a netting "
                        "set of its own.",
                    )
                if problem.driver:
                    raise InputError("process", f"{NOT_LINEAR}; price each trade by itself.")
                if problem.simulator.is_built_on_grid:
                    raise InputError("process", "it is built on one contract's grid, so trades cannot share its paths.")
                if sharing and (fixed := problem.hints.with_payments_fixed):  # which are then valued with no networks
                    problem = Problem(process, fixed(), trades[name].exercise, substeps, sharing)
                return Position(problem)

        positions = {name: position(name, None) for name, *_ in groups.values()}
        alone = {name: each.problem for name, each in positions.items()}
        leader = max(alone, key=lambda name: (alone[name].simulator.horizon, alone[name].steps))
        self.dates = self._read_dates(dates, list(positions.values()))
        sharing = Sharing(alone[leader].simulator.horizon, self.dates)
        self.members = [Member(position(next(iter(each)), sharing), each) for each in groups.values()]
        self.last_payment = max(member.position.last_payment for member in self.members)
        self.horizon = self.last_payment + (collateral.margin_period if collateral else 0.0)
        self.market = self._shared_market(alone[leader])
        self.new_trades = list(new_trades)
        self.american = [
            name for each in self.members if each.position.problem.grid.is_american for name in each.quantities
        ]
        self.warnings = self._warnings(alone, leader)

    def in_market(self, process: Model, trades: Mapping[str, Trade]) -> NettingSet:
        """Return the set in another market, with the same members in the same order."""
        return NettingSet(process, trades, self.dates, self.collateral, self._substeps, self.new_trades, like=self)

    def _read_dates(self, given: Any, positions: Sequence[Position]) -> list[float]:
        """A date that misses one of a trade's only by rounding is that date, and so comes after its payments."""
        given = schedule_dates(given, "dates", self.today) if isinstance(given, dict) else given
        if values.is_list(given):
            times = [time for time in values.schedule(given, "dates", self.today, ageing=True) if time >= 0]
        elif isinstance(given, str) and values.parse_number(given) is None:
            raise InputError("dates", f"expected a count, a list or a schedule; for one date write [{given[:40]}].")
        else:
            count = values.count(given, "dates", high=MOST_DATES)
            last = max(each.last_payment for each in positions)
            times = [last * (k + 1) / count for k in range(count)] if last else [0.0]
            is_in_days = self.today and last * DAYS_IN_YEAR >= count
            times = [round(time * DAYS_IN_YEAR) / DAYS_IN_YEAR for time in times] if is_in_days else times
        if not 0 < len(times) <= MOST_DATES:
            raise InputError("dates", f"expected 1 to {MOST_DATES:,} from today on, but got {len(times):,}.")
        problems = [each.problem for each in positions]
        own = merged(time for each in problems for time in (*each.times, *each.request.observables[0].maturities))

        def snapped(time: float) -> float:
            place = bisect.bisect(own, time)
            nearest = min(own[max(place - 1, 0) : place + 1], key=lambda other: abs(other - time))
            return nearest if abs(nearest - time) <= DATE_TOLERANCE else time

        return sorted(set(map(snapped, times)))

    def _shared_market(self, leader: Problem) -> SharedMarket:
        """An overnight rate is compounded in short steps, unless the model fixes its rates for whole periods anyway."""
        positions, default = [member.position for member in self.members], leader.timetable.default
        if leader.simulator.has_currencies:
            leader = whole_market(self.process, [each.problem for each in positions])
            places = (each.problem.simulator.place_in(leader.simulator) for each in positions)
            self.members = [each._replace(place=place) for each, place in zip(self.members, places, strict=True)]
        compounded = [] if leader.finer() else [period for each in positions for period in each.owed.compounded_periods]
        dates = [min(time, self.last_payment) for time in self.dates]
        stops = itertools.chain(dates, *(each.stops() for each in positions))
        if not leader.dynamics.has_fixed_grid:  # such a model has known rates, so a later payment needs no market
            stops = itertools.chain(stops, [self.last_payment])
        market = SharedMarket(leader, stops, compounded, default)
        if leader.dynamics.has_fixed_grid and len(market.times) > len(leader.grid.stops_until(math.inf)):
            raise InputError("dates", "the process steps only on the longest trade's grid; keep every date on it.")
        return market

    def _warnings(self, alone: Mapping[str, Problem], leader: str) -> list[str]:
        first = {text: name for name in reversed(list(alone)) for text in alone[name].warnings}
        warnings = [f"Trade {name}: {text}" for text, name in reversed(first.items())]
        if alone[leader].timetable.default.is_possible:
            warnings.append(
                f"The PFE, and any collateral, are for paths on which the issuer of trade {leader} survives."
            )
        if self.american:
            warnings.append(
                f"Trade {self.american[0]} is American, but exposure is known only for exercise on its listed dates. "
                "The intervals do not allow for the difference, which more exercise.dates make smaller."
            )
        return warnings

    @property
    def reported(self) -> str:
        """The name of the statistic that holds its exposure under its own terms, with or without collateral."""
        return "secured" if self.collateral else "netted"

    def times_valued(self, times: int) -> int:
        """Return about at how many times the set is valued, for its exposure at so many."""
        if not self.collateral:
            return times
        return 2 * times + len(self.collateral.earlier_days([self.horizon * (k + 1) / times for k in range(times)]))

    def paths_that_fit(self, times: int) -> int:
        """Return the largest power of two of paths that can be held at once, for the exposure at so many times."""
        numbers = self.market.numbers_per_path + (32 if self.new_trades else 16) * self.times_valued(times)
        return 2 ** max(int(math.log2(HELD_NUMBERS / numbers)), 4)

    def fills_memory(self, paths: int) -> bool:
        """Tell whether so many paths of several currencies are too large to hold on each thread.

        Their many small tensors also keep Python's lock busy, so a second thread would gain little.
        """
        return self.market.problem.simulator.has_currencies and 2 * paths * self.market.numbers_per_path > HELD_NUMBERS

    def forget_steps(self) -> None:
        """Free what the models keep for each time, since the next paths have other times."""
        for problem in (*(member.position.problem for member in self.members), self.market.problem, self.market.finer):
            if problem:
                problem.forget_steps()
