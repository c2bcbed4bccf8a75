"""One simulation of the market, on which every trade of a netting set is valued.

The market stops at every date of every trade. A trade's own grid is coarser, and its martingale needs the normals of
its own steps. Those are the Brownian motions' moves over the step, which are standard normal whatever lies between.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.default_risk import Default
from lightning_amer.inputs.times import count_before, merged, next_or_last, place_of
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.kernel.sorted_paths import Arrays
from lightning_amer.kernel.streams import normals
from lightning_amer.portfolio.exposure.currencies import Measures
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.sobol_paths import sobol_paths
from lightning_amer.processes.interfaces import Placement

INSTANT = 10 * SAME_TIME  # a time so long before an event has the event's market, but comes before its payments


# While an overnight rate compounds, a step is at most this share of the time since today, and at most two weeks.
COMPOUNDED_SHARE = 1 / 26
# With several currencies, a path also holds each one's bank account and density, which about doubles its memory.
OF_CURRENCIES = 2


class Moment(NamedTuple):
    """The market at one time, on some paths."""

    number: int  # of the steps taken so far
    state: Tensor  # (paths, columns): the model's part, after any dividend
    discount: Tensor  # (paths,): the bank account's discount factor so far, over that of today's curve
    motion: Tensor  # (paths, factors): where the Brownian motions are
    terms: Tensor  # (paths, terms): the sum so far of the model's own martingale terms
    unforeseen: Tensor  # (paths, currencies): the log of the overnight rate's growth over that of the bank account
    measures: Measures | None = None  # where there are several currencies


class MarketPaths:
    """The market at the ``times`` that were asked for. ``moment`` gives it at one of them, by its place."""

    def __init__(self, times: Sequence[float], moment: Callable[[int], Moment], terms_add_up: bool) -> None:
        self._times, self._moment, self._terms_add_up = times, moment, terms_add_up
        self.count, self.device = len(moment(0).state), moment(0).state.device
        self._parts: dict[Any, MarketPaths] = {}

    def part(self, place: Placement, default: Default) -> MarketPaths:
        """Return the paths as one contract sees them. Its share drifts up until any ``default`` of its issuer."""

        moment, times = self._moment, self._times  # and not self, so that no cycle keeps the paths in memory

        @functools.cache  # a contract asks for few of a large set's times
        def seen(row: int) -> Moment:
            now = moment(row)
            assert now.measures
            state, drift = now.state.index_select(1, columns), now.measures.drifts[place.currency].to(now.motion)
            state[:, 0] /= default.survival(times[row])
            motion = (now.motion - drift) @ place.rotation.like(now.motion).T
            discount, unforeseen = now.measures.discounts[:, place.currency], now.unforeseen[:, place.currency, None]
            return Moment(now.number, state, discount, motion, now.terms, unforeseen)

        if (key := (*place.columns, place.currency)) not in self._parts:
            columns = torch.tensor(place.columns, device=self.device)
            self._parts[key] = MarketPaths(self._times, seen, self._terms_add_up)
        return self._parts[key]

    def density(self, currency: int, times: Sequence[float]) -> Tensor:
        """Return that of a currency's measure in the domestic one at some ``times``, ``(times, paths)``."""
        measures = (self.at(time).measures for time in times)
        return torch.stack([each.log_densities[:, currency] for each in measures if each]).float().exp_()

    def at(self, time: float) -> Moment:
        """Return the market at one of its times, or an instant before one. After the last, it stays as it is."""
        return self._moment(next_or_last(self._times, time))

    def normals(self, start: float, end: float) -> Tensor:
        """Return the standard normals ``(paths, factors)`` that say how far the Brownian motions went in a period."""
        return (self.at(end).motion - self.at(start).motion) / math.sqrt(end - start)

    def terms(self, start: float, end: float) -> Tensor:
        """Return the model's own terms ``(paths, terms)`` over a period, or else their mean, which is zero."""
        first, last = self.at(start), self.at(end)
        return (last.terms - first.terms) * (self._terms_add_up or last.number == first.number + 1)


class SharedMarket:
    """Simulates the model of ``problem`` through the ``kept`` times, and those within any ``compounded`` period.

    The paths are those on which any ``default`` of an issuer has not come.
    """

    def __init__(
        self, problem: Problem, kept: Iterable[float], compounded: Sequence[tuple[float, float]], default: Default
    ) -> None:
        self._default, self._compounds = default, bool(compounded)
        self.problem, self.finer, self.kept = problem, problem.finer(), merged(kept)
        between = [*problem.simulator.event_times(), *_splitting(self.kept, compounded)]
        between = [time for time in between if time < self.kept[-1] and place_of(self.kept, time) is None]
        self.times = sorted([*self.kept, *merged(between)[1:]])
        self.sorts_paths = problem.simulator.factors == 1 and not (self.finer or problem.dynamics.has_fixed_grid)
        """Whether its paths are sorted at each step. That beats whole Sobol paths where one number moves them."""

    @property
    def numbers_per_path(self) -> int:
        """About how many numbers a path holds, without any further times."""
        problem = self.problem
        at_a_time = len(problem.columns) + problem.simulator.factors + 2
        copies = OF_CURRENCIES if problem.simulator.has_currencies else 1
        moves = len(self.times) * problem.simulator.factors
        return max(copies * len(self.kept) * at_a_time + moves, 3 * moves)  # the second is while the moves are drawn

    def discount(self, time: float) -> float:
        """Return today's value of one unit of cash at ``time``, with no contract's spread."""
        simulator = self.problem.simulator
        return simulator.discount(time) / simulator.beyond_curve(0.0, time) * self._default.survival(time)

    def paths(
        self, count: int, generator: torch.Generator, steps: str = "usual", also: Iterable[float] = (), arrays: int = 1
    ) -> MarketPaths:
        """Return ``count`` paths that are driven by Sobol points, so that they are one sample and not many.

        They are kept at the usual times, and ``also`` at some others. To measure the bias of inner ``steps``, ask for
        ``finer`` and ``coupled`` ones from one generator state. Sorted paths may be several ``arrays``, and so samples.
        """
        problem = self.finer if steps == "finer" and self.finer else self.problem
        widest = (self.problem if steps == "usual" else self.finer or self.problem).simulator
        simulator, columns, factors = problem.simulator, problem.columns, problem.simulator.factors
        times, kept = self._with(also)
        state = columns.of_model(problem.start(count, generator.device))
        terms = state[:, :0]
        if len(times) > 1:  # only for their number
            noise = state.new_zeros(count, simulator.noise_size(*self.times[:2]))
            terms = problem.closed_forms.martingale_terms(0.0, self.times[1], noise)
        now = Moment(
            0,
            state,
            torch.ones_like(state[:, 0]).double(),
            state.new_zeros(count, factors),
            0 * terms,
            state.new_zeros(count, 1),
        )
        if simulator.has_currencies:
            measures = Measures.today(problem, state)
            now = now._replace(measures=measures, unforeseen=measures.log_densities.float())
        moments, sorting = [now], Arrays(generator, count, count // arrays)
        leading = self._moves(times, count, generator) if times[1:] and not self.sorts_paths else None
        start, move = 0.0, 0 * now.motion  # since the model's last step
        for number, end in enumerate(times[1:]):
            piece = _sorted_move(now.state, end - start, sorting) if leading is None else leading[number]
            move = move + piece
            if self.problem.dynamics.has_fixed_grid and place_of(self.times, end) is None:
                moments.append(now._replace(motion=now.motion + move))  # all that such a model knows between its times
                continue
            rest = normals(generator, count, widest.noise_size(start, end) - factors)
            noise = torch.cat([move / math.sqrt(end - start), rest], 1)[:, : simulator.noise_size(start, end)]
            now = self._with_interest(problem, now, start, end, noise)
            state = simulator.move(now.state, start, end, noise)
            if dividend := simulator.dividend_at(end):
                state = columns.with_spots(state, dividend.after(columns.spots(state)))
            terms = now.terms + problem.closed_forms.martingale_terms(start, end, noise)
            now = now._replace(number=now.number + 1, state=state, motion=now.motion + move, terms=terms)
            start, move = end, 0 * move
            if place_of(kept, end) is not None:
                moments.append(now)
        return MarketPaths(kept, moments.__getitem__, problem.closed_forms.terms_add_up)

    def _with_interest(self, problem: Problem, now: Moment, start: float, end: float, noise: Tensor) -> Moment:
        """Return the market with its bank accounts and its measures taken on to the ``end`` of a step."""
        simulator, means = problem.simulator, None
        if now.measures:
            discounts, means = simulator.measures(now.state.double(), start, end)
            measures = now.measures.after(discounts, means, noise, end - start)
            now = now._replace(measures=measures, discount=measures.discounts[:, 0])
        elif simulator.has_random_rates:
            factor = simulator.step_discount(now.state.to(problem.finest_dtype), start, end)
            now = now._replace(discount=now.discount * factor * (simulator.discount(start) / simulator.discount(end)))
        if not self._compounds or (loadings := simulator.unforeseen_interest(start, end)) is None:
            return now
        loadings = loadings.to(noise)
        mean = (loadings * (loadings / 2 if means is None else loadings / 2 + means.to(noise))).sum(1)
        return now._replace(unforeseen=(now.unforeseen - mean).addmm(noise, loadings.T))

    def _moves(self, times: Sequence[float], count: int, generator: torch.Generator) -> Tensor:
        """Return the Brownian motions' moves ``(steps, paths, factors)`` between some ``times``, which include ours.

        Sobol points gain most on few steps. So they are drawn for our own times alone, and a Brownian bridge, from
        other such points in a random order, fills in the rest.
        """

        def drawn(grid: Sequence[float]) -> tuple[Tensor, Tensor]:
            lengths = torch.tensor(grid, dtype=torch.float64).diff().to(generator.device, torch.float32)[:, None, None]
            return sobol_paths(grid, count, self.problem.simulator.factors, generator).mul_(lengths.sqrt()), lengths

        whole, whole_lengths = drawn(self.times)
        if len(times) == len(self.times):
            return whole
        pieces, lengths = drawn(times)
        pieces = pieces[:, torch.randperm(count, generator=generator, device=generator.device)]
        step = torch.tensor([bisect.bisect(self.times, start) - 1 for start in times[:-1]], device=generator.device)
        missing = whole.index_add_(0, step, pieces, alpha=-1).div_(whole_lengths)
        return pieces.addcmul_(missing[step], lengths)

    def _with(self, also: Iterable[float]) -> tuple[list[float], list[float]]:
        """Return the times that are simulated, and those of them that are kept. An instant needs no step of its own."""
        wanted = merged([*self.kept, *(time for time in also if time < self.kept[-1])])
        added = [time for time in wanted if place_of(self.times, time) is None]
        times = sorted([*self.times, *added])
        instants = {time for time, following in itertools.pairwise(times) if following - time < 2 * INSTANT}
        times = sorted([*self.times, *(time for time in added if time not in instants)])
        kept = {times[count_before(times, time)] for time in wanted}
        return times, sorted(kept)


def _splitting(times: Sequence[float], periods: Sequence[tuple[float, float]]) -> Iterator[float]:
    """Yield the further times that keep the steps short within periods of compounding.

    A step ignores how the rate moves between its two ends. That is small beside the rate's whole move since today.
    """
    for time, end in itertools.pairwise(times):
        is_compounding = any(first < end and time < last for first, last in periods)
        while is_compounding:
            longest = max(COMPOUNDED_SHARE * min(time, 1.0), 1 / DAYS_IN_YEAR)
            if (parts := math.ceil((end - time - SAME_TIME) / longest)) < 2:
                break
            yield (time := time + (end - time) / parts)


def _sorted_move(state: Tensor, length: float, arrays: Arrays) -> Tensor:
    """Return one Brownian motion's move ``(paths, 1)`` over a step, for paths that are sorted by their ``state``."""
    paths, (deviation, mean) = len(state), torch.std_mean(state[:, 0])
    key = (state[:, 0] - mean) / deviation.clamp(min=1e-30)
    everyone = torch.arange(paths, device=state.device)
    return arrays.spread(state.new_empty(paths, 1), everyone, key).mul_(math.sqrt(length))
