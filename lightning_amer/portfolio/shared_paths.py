"""One simulation of the market, on which every trade of a netting set is valued.

The market stops at every date of every trade. A trade's own grid is coarser, and its martingale needs the normals of
its own steps. Those are the Brownian motions' moves over the step, which are standard normal whatever lies between.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.streams import normals, sobol_paths


def merged(times: Iterable[float]) -> list[float]:
    """Return today and the ``times`` after it, in order, with those that are one time listed once."""
    kept = [0.0]
    for time in sorted(times):
        if time - kept[-1] >= SAME_TIME:
            kept.append(time)
    return kept


def place_of(times: Sequence[float], time: float) -> int | None:
    """Return the index of ``time`` among the increasing ``times``, if it is there."""
    place = bisect.bisect(times, time - SAME_TIME)
    return place if place < len(times) and times[place] < time + SAME_TIME else None


class Moment(NamedTuple):
    """The market at one time, on some paths."""

    number: int  # of the steps taken so far
    state: Tensor  # (paths, columns): the model's part, after any dividend
    discount: Tensor  # (paths,): the bank account's discount factor so far, over that of today's curve
    motion: Tensor  # (paths, factors): where the Brownian motions are
    terms: Tensor  # (paths, terms): the sum so far of the model's own martingale terms


class MarketPaths:
    """The market at the ``times`` that were asked for."""

    def __init__(self, times: Sequence[float], moments: Sequence[Moment], terms_add_up: bool) -> None:
        self._times, self._moments, self._terms_add_up = times, moments, terms_add_up
        self.count, self.device = len(moments[0].state), moments[0].state.device

    def at(self, time: float) -> Moment:
        """Return the market at one of its times. After the last, it stays as it is."""
        return self._moments[min(bisect.bisect(self._times, time - SAME_TIME), len(self._times) - 1)]

    def normals(self, start: float, end: float) -> Tensor:
        """Return the standard normals ``(paths, factors)`` that say how far the Brownian motions went in a period."""
        return (self.at(end).motion - self.at(start).motion) / math.sqrt(end - start)

    def terms(self, start: float, end: float) -> Tensor:
        """Return the model's own terms ``(paths, terms)`` over a period, or else their mean, which is zero."""
        first, last = self.at(start), self.at(end)
        return (last.terms - first.terms) * (self._terms_add_up or last.number == first.number + 1)


class SharedMarket:
    """Simulates the model of ``problem`` through the ``kept`` times, and through any ``further`` ones between them."""

    def __init__(self, problem: Problem, kept: Iterable[float], further: Iterable[float] = ()) -> None:
        self.problem, self.finer, self.kept = problem, problem.finer(), merged(kept)
        between = [*problem.simulator.event_times(), *further]
        between = [time for time in between if time < self.kept[-1] and place_of(self.kept, time) is None]
        self.times = sorted([*self.kept, *merged(between)[1:]])

    @property
    def numbers_per_path(self) -> int:
        """About how many numbers a path holds."""
        problem = self.problem
        return (
            len(self.kept) * (len(problem.columns) + problem.simulator.factors + 2)
            + 3 * len(self.times) * problem.simulator.factors
        )

    def discount(self, time: float) -> float:
        """Return today's value of one unit of cash at ``time``, with no contract's spread."""
        return self.problem.simulator.discount(time) * math.exp(self.problem.terms.spread * time)

    def paths(self, count: int, generator: torch.Generator, steps: str = "usual") -> MarketPaths:
        """Return ``count`` paths whose coarsest shapes are Sobol points, so that they are one sample and not many.

        To measure the bias of inner ``steps``, ask for ``finer`` and ``coupled`` ones from one generator state.
        """
        problem = self.finer if steps == "finer" and self.finer else self.problem
        widest = (self.problem if steps == "usual" else self.finer or self.problem).simulator
        simulator, columns, factors = problem.simulator, problem.columns, problem.simulator.factors
        state = columns.of_model(problem.start(count, generator.device))
        terms = state[:, :0]
        if period := self.times[:2] * bool(self.times[1:]):  # only for their number
            terms = problem.closed_forms.martingale_terms(
                period[0], period[1], state.new_zeros(count, simulator.noise_size(*period))
            )
        now = Moment(0, state, torch.ones_like(state[:, 0]).double(), state.new_zeros(count, factors), 0 * terms)
        moments, leading = [now], sobol_paths(self.times, count, factors, generator) if self.times[1:] else ()
        for (start, end), first in zip(itertools.pairwise(self.times), leading, strict=True):
            rest = normals(generator, count, widest.noise_size(start, end) - factors)
            noise, discount = torch.cat([first, rest], 1)[:, : simulator.noise_size(start, end)], now.discount
            if simulator.has_random_rates:
                factor = simulator.step_discount(now.state.to(problem.finest_dtype), start, end)
                discount = discount * factor * (simulator.discount(start) / simulator.discount(end))
            state = simulator.move(now.state, start, end, noise)
            if dividend := simulator.dividend_at(end):
                state = columns.with_spots(state, dividend.after(columns.spots(state)))
            terms = now.terms + problem.closed_forms.martingale_terms(start, end, noise)
            now = Moment(now.number + 1, state, discount, now.motion.add(first, alpha=math.sqrt(end - start)), terms)
            if place_of(self.kept, end) is not None:
                moments.append(now)
        return MarketPaths(self.kept, moments, problem.closed_forms.terms_add_up)
