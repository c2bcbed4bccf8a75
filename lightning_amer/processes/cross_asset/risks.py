"""The moves of a market of several currencies. Each is a move of one of its parts, or of one correlation.

Every Greek has the same entries for any contract under one market, so that they add up over a book. An entry that the
contract cannot feel is exactly zero, and costs nothing.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import Unit
from lightning_amer.market.curves import Curve
from lightning_amer.market.indices import find_index
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.cross_asset.scope import Scope
from lightning_amer.processes.model import Model
from lightning_amer.processes.risks import (
    BASIS_POINT,
    BASIS_POINT_OF_VOLATILITY,
    POINT_OF_VOLATILITY,
    Ladder,
    MarketMove,
    MarketSpots,
    Quotation,
    Risks,
    Shift,
)
from lightning_amer.processes.share_risks import BASIS_POINT_OF_YIELD, POINT_OF_CORRELATION

WITH_SPOTS_HELD = Quotation(1, "per year, as the spots stay and the curves roll to their forwards")
SINGULAR = 1e-6  # an eigenvalue of the correlation


def with_currency(currency: str, label: str) -> str:
    """Return the label of a curve or a point with its currency in front, unless it begins with an index."""
    return label if find_index(label.split()[0]) else f"{currency} {label}"


class MarketRisks:
    """The risks of a ``model`` with these ``parts``, for a contract with this ``scope`` and ``horizon``."""

    def __init__(self, model: Model, parts: Parts, scope: Scope, horizon: float, reads_rates: bool) -> None:
        self._model, self._parts, self._scope, self._horizon = model, parts, scope, horizon
        self._of_parts = {name: part.declare_risks() for name, part in parts.models.items()}
        self._prices, self._currencies = scope.felt_prices(parts), scope.felt_currencies(parts)
        self._rates_usual_move = self._deviation_of_rates() if reads_rates and scope.spots else 0.0

    def _deviation_of_rates(self) -> float:
        """Return about how far the calmest rate moves. A payoff may jump in it, so a bump must be well below that."""
        covariances = (self._parts.rates[code]._covariance_at(self._horizon) for code in self._scope.currencies)
        return min(filter(None, (math.sqrt(max(each.sum().item(), 0.0) / 2) for each in covariances)), default=0.0)

    def declared(self, skip_an_instant: Shift, volatilities: Mapping[str, Curve]) -> Risks:
        """Return them all, given the move behind theta and the ``volatilities`` of the spots that are felt."""
        parts, scope = self._parts, self._scope
        self._least = {name: min(curve.values) for name, curve in volatilities.items()}
        factors = {
            "vega": self._together("vega", self._prices)._replace(least=min(self._least.values(), default=0.0)),
            "rho": self._together("rho", scope.currencies)._replace(least=self._rates_usual_move),
            "theta": MarketMove("time", Unit.YEARS, skip_an_instant, quoted=WITH_SPOTS_HELD),
        }
        if not parts.prices:
            del factors["vega"]
        ladders = [
            _ladder("dv01", self._of_curves("dv01"), BASIS_POINT._replace(size=1)),
            _ladder("par_dv01", self._of_curves("par_dv01"), BASIS_POINT._replace(size=1)),
            _ladder("vega_by_quote", self._of_prices("vega_by_quote", parts.prices), POINT_OF_VOLATILITY),
            _ladder("rate_vega", self._of_rate_volatilities(), BASIS_POINT_OF_VOLATILITY),
            _ladder("correlation", self._of_correlations(), POINT_OF_CORRELATION),
            _ladder("dividend", self._of_prices("dividend", parts.shares), BASIS_POINT_OF_YIELD),
        ]
        spots = MarketSpots(
            {name: model.spot.item() for name, model in parts.prices.items()},
            scope.spots,
            functools.partial(self._powers, scope.currencies[0]),
        )
        return Risks(
            factors=factors,
            ladders=[each for each in ladders if each],
            has_shares=bool(scope.spots),
            why_no_shares="the contract depends on rates alone",
            instruments="swaps",
            market_spots=spots if parts.prices else None,
        )

    def _powers(self, own: str, currency: str | None) -> dict[str, int]:
        return self._parts.tree.powers(currency or own, self._parts.domestic)

    def _moved(self, moves: Mapping[str, Shift], shift: float) -> Model | None:
        """Return the market with each of some parts moved in its own way."""
        changed = {name: move(shift) for name, move in moves.items()}
        return None if None in changed.values() else self._model._with_parts(changed)

    def _together(self, greek: str, names: Sequence[str]) -> MarketMove:
        moved = functools.partial(self._moved, {name: self._of_parts[name].factors[greek].moved for name in names})
        name, unit = ("rate", Unit.RATE) if greek == "rho" else ("volatility", Unit.VOLATILITY)
        return MarketMove(name, unit, moved, leverage=1.0 if names else 0.0)

    def _of_part(self, name: str, move: MarketMove, label: str, is_felt: bool, least: float) -> MarketMove:
        moved = functools.partial(self._moved, {name: move.moved})
        return move._replace(moved=moved, label=label, leverage=move.leverage if is_felt else 0.0, least=least)

    def _entries(self, name: str, greek: str) -> list[MarketMove]:
        ladders = (each.moves(self._horizon) for each in self._of_parts[name].ladders if each.greek == greek)
        return [move for moves in ladders if not isinstance(moves, str) for move in moves]

    def _of_curves(self, greek: str) -> list[MarketMove]:
        felt, usual = self._scope.currencies, self._rates_usual_move
        return [
            self._of_part(code, move, with_currency(code, move.label), code in felt, usual)
            for code in self._parts.rates
            for move in self._entries(code, greek)
        ]

    def _of_prices(self, greek: str, names: Iterable[str]) -> list[MarketMove]:
        found = []
        for name in names:
            for move in self._entries(name, greek):
                label = name if move.label == "asset 1" else f"{name} {move.label}"
                least = self._least.get(name, 0.0) if move.unit is Unit.VOLATILITY else 0.0
                found.append(self._of_part(name, move, label, name in self._prices, least))
        return found

    def _of_rate_volatilities(self) -> list[MarketMove]:
        """Return a move for each swaption quote, or for a currency that has none, one of its volatility."""
        found = []
        for code in self._parts.rates:
            whole = self._of_parts[code].factors["vega"]
            for move in self._entries(code, "vega_by_quote") or [whole]:
                label = f"{code} {move.label}".strip()
                found.append(self._of_part(code, move, label, code in self._currencies, whole.least))
        return found

    def _of_correlations(self) -> list[MarketMove] | str:
        parts, correlations = self._parts, self._parts.correlations
        if correlations.least_eigenvalue < SINGULAR:
            return "the correlation is singular, so it cannot move both ways"
        owner = {name: code for code, names in parts.factors.items() for name in names}
        felt = {*self._prices, *(name for name, code in owner.items() if code in self._currencies)}

        def moved(pair: tuple[str, str], shift: float) -> Model:
            number = correlations.among(pair)[0, 1].item() + shift
            return specs.varied(self._model, correlation=correlations.changed(pair, number))

        return [
            MarketMove(
                "correlation",
                Unit.FRACTION,
                functools.partial(moved, pair),
                label="/".join(pair),
                leverage=1 / correlations.least_eigenvalue if felt.issuperset(pair) else 0.0,  # short of singular
            )
            for pair in itertools.combinations(correlations.names, 2)
            if len({owner.get(name, name) for name in pair}) == 2
        ]


def _ladder(greek: str, moves: list[MarketMove] | str, quotation: Quotation) -> Ladder | None:
    return Ladder(greek, lambda _: moves, quotation, is_curve=True) if moves else None
