"""Volatility as a function of time and spot."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import itertools
import math

import torch
from torch import Tensor

from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME, Items
from lightning_amer.market.curves import Curve, TermStructure, count_assets, per_asset
from lightning_amer.market.dividends import dividend_schedule
from lightning_amer.market.implied_surface import Forwards, ImpliedSurface
from lightning_amer.market.local_surface import LocalSurface
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.quotes import Repriced
from lightning_amer.market.volatility_table import VolatilityTable
from lightning_amer.processes.equity import local_scheme
from lightning_amer.processes.equity.time_jumps import jump_times
from lightning_amer.processes.risks import Ladder, MarketMove, Quotation, Risks
from lightning_amer.processes.share_risks import asset_labels
from lightning_amer.processes.stepped import ChosenStep, SteppedProcess, read_max_step

FIELD = "process.volatility"
SHORTEST_STEP = 1 / 200  # years: no default is shorter, and a subclass's own sigma gets this one
LEAST_SPOT = 1e-12  # a cash dividend can leave a spot at zero, where a volatility may well be infinite
TRIAL_SPOTS = 0.7, 1.0, 1.4  # times today's: where a subclass's sigma is searched for jumps in time


@declares("local volatility", quanto=Argument(Unit.FRACTION, ASSETS))
class LocalVolatility(SteppedProcess):
    """Assets with ``dS = (r - q) S dt + sigma(t, S) S dW``, stepped in the logarithm.

    Give ``volatility`` as quotes or as a table, or subclass and override :meth:`sigma`.

    Args:
        spot: Today's price, one for all assets or a list.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        volatility: Implied volatilities as ``{times, strikes, implied}``, one surface for all assets or a list; or
            local ones as ``{times, spots, values}``, for all assets. Either has a row for each time.
        dividend_yield: A number or ``{times, values}``, one for all assets or a list.
        correlation: One correlation for every pair of assets, or a matrix.
        assets: The number of assets, where no list says it.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        max_step: The longest inner step in years; by default it follows from how steep the volatility is.
        names: A name for each asset, for the Greeks, the report and a saved model's columns.
        quanto: For assets of another currency, ``{rate, fx_volatility, correlation}``; one for all assets, or a list
            with None for a domestic one.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    @reads_files
    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        volatility: dict | str | Items | None = None,
        dividend_yield: TermStructure | Items = 0.0,
        correlation: float | str | Items = 0.0,
        assets: int | None = None,
        dividends: Items = (),
        max_step: float | None = None,
        names: list[str] | None = None,
        quanto: dict | Items | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        assets = count_assets(
            assets,
            spot=spot,
            dividend_yield=dividend_yield,
            correlation=correlation,
            volatility=volatility,
            names=names,
            quanto=quanto,
        )
        super().__init__(spot, rate, dividend_yield, correlation, assets, dividends, names)
        self._read_quantos(quanto)
        self.max_step = read_max_step(max_step, SHORTEST_STEP)
        self._table: VolatilityTable | None = None
        self._implied: list[ImpliedSurface] = []
        self._is_fitted = False
        self._quoted_spots: Tensor | None = None  # those at which the quotes are fitted, if they are not today's
        if values.is_list(volatility) or (isinstance(volatility, dict) and {"strikes", "implied"} & volatility.keys()):
            each = volatility if values.is_list(volatility) or assets == 1 else [volatility] * assets
            self._implied = per_asset(each, FIELD, assets, ImpliedSurface)
        elif volatility is not None:
            self._table = VolatilityTable(volatility, FIELD)
        elif type(self).sigma is LocalVolatility.sigma:
            raise InputError(
                FIELD,
                "give a table {times, spots, values} or quotes {times, strikes, implied}, "
                "or subclass and override sigma(time, spot).",
            )
        self._read_fixings(fixings)

    def sigma(self, time: float, spot: Tensor) -> Tensor:
        """Return each asset's volatility ``(paths, assets)`` at ``time`` and ``spot (paths, assets)``."""
        parts = [local.at(time, spot[:, assets] / level) for assets, local, level in self._locals(time)]
        return torch.cat(parts, 1)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spots ``(paths, assets)`` at ``end``, given standard normals ``(paths, noise)``."""
        if not self._is_tabulated:
            return super().step(state, start, end, noise)
        pieces = self._bridge(noise.T.unflatten(0, (-1, self.factors)))
        root = self._asset_correlation.root
        return self._by_tables(state, start, end, pieces if root is None else root.like(pieces) @ pieces)

    def inner_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spots ``(paths, assets)`` after a short step, given standard normals ``(paths, factors)``."""
        if type(self).sigma is LocalVolatility.sigma:
            return self._by_tables(state, start, end, self.correlate(noise).T[None])
        return self._euler_step(state, start, end, noise)

    def _euler_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        deviation = self._own_deviation(start, end, state.clamp(min=LEAST_SPOT))
        normals = self._dragged(self.correlate(noise).T, end - start).T - deviation / 2
        return state * torch.addcmul(self.log_growth(start, end, state), deviation, normals).exp_()

    def _probing_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        if self._table and self._is_tabulated and type(self).step is LocalVolatility.step:
            return self._in_pieces(self._euler_step, state, start, end, noise)
        return self.step(state, start, end, noise)

    @property
    def _is_tabulated(self) -> bool:
        """Whether all of a step can be looked up, since no subclass has changed any part of it."""
        names = "sigma", "inner_step", "correlate"
        return all(getattr(type(self), name) is getattr(LocalVolatility, name) for name in names)

    def _by_tables(self, state: Tensor, start: float, end: float, normals: Tensor) -> Tensor:
        """Return the spots ``(paths, assets)`` at ``end``, given the normals ``(inner steps, assets, paths)``."""
        length = (end - start) / len(normals)
        times = [*(start + k * length for k in range(len(normals))), end]
        normals, logs = self._dragged(normals, length), state.T.contiguous().clamp(min=LEAST_SPOT).log_()
        drifts = [self.log_growth(*period, state)[:, None] for period in itertools.pairwise(times) if self._table]
        points = local_scheme.POINTS * (2 if self._refinement > 1 else 1)
        moves = [
            local_scheme.log_move(local, logs[assets] - math.log(level), times, normals[:, assets], drifts, points)
            for assets, local, level in self._locals(start)
        ]
        return state * torch.cat(moves).add_(self.log_growth(start, end, state)[:, None]).exp_().T

    def _dragged(self, normals: Tensor, length: float) -> Tensor:
        """Return the normals ``(..., assets, paths)`` of a step, shifted so that each quanto asset gets its drift."""
        if self._has_known_growth():
            return normals
        (drags,) = self._once("drags", normals, lambda: ([each.drag if each else 0.0 for each in self._quantos],))
        return normals - math.sqrt(length) * drags[:, None]

    def _locals(self, time: float) -> list[tuple[slice, LocalSurface, float]]:
        """Return for each surface the assets that share it, the surface, and what their spots are divided by.

        That is the forward at ``time`` for a surface that was fitted to quotes, and 1 for a table.
        """
        if not self._is_fitted:  # a process that is used outside a contract has no valuation date
            self._anchor(None)
        if self._table:
            return [(slice(None), self._table.local, 1.0)]
        return [(slice(k, k + 1), each.local, each.forwards.at(time)) for k, each in enumerate(self._implied)]

    def _steps_wanted(self, start: float, end: float) -> float:
        most = super()._steps_wanted(start, end)
        if not (self._is_tabulated and isinstance(self.max_step, ChosenStep)) or most <= 1:
            return most
        if (key := ("steps", start, end)) not in self._cache:
            centres = {
                (local, round(math.log(forward / level), 2))
                for time in (start, end)
                for assets, local, level in self._locals(time)
                for forward in (self.spot * self.log_growth(0, time, self.spot).exp())[assets].tolist()
            }
            self._cache[key] = min(max(local_scheme.steps_wanted(*centre, start, end) for centre in centres), most)
        return self._cache[key]

    def declare_risks(self) -> Risks:
        """Add a delta that holds the quotes still. The usual one holds the local volatility still."""
        risks = super().declare_risks()
        if not self._implied:
            return risks
        points = []
        for asset, label in enumerate(asset_labels(self)):
            moved = functools.partial(self._fitted_at_another_spot, asset)
            points.append(MarketMove("spot", Unit.PRICE, moved, label=label, per=1 / self.spot[asset].item()))
        quotation = Quotation(1, "with the quotes held still")
        sticky = Ladder("delta_sticky_strike", lambda _: points, quotation, adds_to="delta")
        words = "with the local volatility held still"
        return dataclasses.replace(risks, ladders=[sticky, *risks.ladders], delta_words=words)

    def _fitted_at_another_spot(self, asset: int, share: float) -> LocalVolatility:
        """Return this model with the local volatility that the quotes would give if a spot rose by a ``share``."""
        moved = specs.varied(self)
        moved._quoted_spots = self.spot.clone()
        moved._quoted_spots[asset] *= 1 + share
        return moved

    def _has_known_growth(self) -> bool:
        return not any(quanto and quanto.drag for quanto in self._quantos)

    def _own_deviation(self, start: float, end: float, spots: Tensor) -> Tensor:
        """Return a step's deviations ``(paths, assets)``, reading sigma once between its jumps."""
        if (key := ("smooth periods", start, end)) not in self._cache:
            if self._table and self._is_tabulated:
                jumps = [time for time in self._table.times if start < time < end]
            else:
                trial = torch.outer(spots.new_tensor(TRIAL_SPOTS), self.spot.to(spots))
                jumps = jump_times(lambda time: self.sigma(time, trial), start, end)
            self._cache[key] = list(itertools.pairwise([start, *jumps, end]))
        parts = (self.sigma((left + right) / 2, spots) * math.sqrt(right - left) for left, right in self._cache[key])
        return functools.reduce(torch.hypot, parts)

    def _anchor(self, today: datetime.date | None) -> None:
        super()._anchor(today)
        if self._table:
            self._table.anchor(today)
        to_come = [(time, paid) for time, paid in dividend_schedule(self._dividends, today) if time >= SAME_TIME]
        spots = self.spot if self._quoted_spots is None else self._quoted_spots
        for asset, surface in enumerate(self._implied):
            sizes = [(time, paid.sizes.value[asset].item(), paid.in_cash) for time, paid in to_come]
            dividends = [(time, size * in_cash, size * (not in_cash)) for time, size, in_cash in sizes]
            growth = functools.partial(
                _growth, quanto.rate if (quanto := self._quantos[asset]) else self._rate, self._yields[asset]
            )
            unmoved = self._unmoved._implied[asset] if self._unmoved else None
            surface.fit(today, Forwards(spots[asset].item(), growth, dividends), self._refinement > 1, unmoved)
        self._is_fitted = True

    def _change_times(self) -> list[float]:
        expiries = [time for surface in self._implied for time in surface.expiries]
        return [*super()._change_times(), *expiries, *(self._table.times if self._table else [])]

    def _repriced(self) -> dict[str, list[Repriced]]:
        return {surface.field: surface.repriced for surface in self._implied}

    def _truly_repriced(self) -> dict[str, list[Repriced]]:
        return {surface.field: surface.truly_repriced() for surface in self._implied}

    def _input_warnings(self) -> list[str]:
        return [warning for surface in self._implied for warning in surface.warnings]


def _growth(rate: Curve, dividend_yield: Curve, time: float) -> float:
    return rate.integral(0, time) - dividend_yield.integral(0, time)
