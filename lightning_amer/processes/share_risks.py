"""The risks of a model of shares that have an entry for each asset, each pair of assets or each expiry."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import torch

from lightning_amer.inputs import arrays, package, specs, values
from lightning_amer.inputs.declarations import Unit
from lightning_amer.market.correlation import Correlation, symmetric_root
from lightning_amer.market.curves import Curve, shifted
from lightning_amer.processes.model import Model, names_of_assets
from lightning_amer.processes.risks import BASIS_POINT, POINT_OF_VOLATILITY, Ladder, MarketMove, Quotation

POINT_OF_CORRELATION = Quotation(0.01, "per point of correlation")
BASIS_POINT_OF_YIELD = BASIS_POINT._replace(words="per basis point of yield")


def breakdowns(model: Model) -> list[Ladder]:
    """Return those for which the model's constructor has an argument."""
    given, found = specs.arguments(model), []
    if given.get("volatility") is not None:
        points = functools.partial(_quotes, model)
        found.append(Ladder("vega_by_quote", points, POINT_OF_VOLATILITY, sums_to="vega"))
    if given.get(model._correlation_argument) is not None and model.assets > 1:
        found.append(Ladder("correlation", lambda _: _pairs(model), POINT_OF_CORRELATION))
    if given.get("dividend_yield") is not None:
        found.append(Ladder("dividend", lambda _: _yields(model), BASIS_POINT_OF_YIELD))
    return found


def asset_labels(model: Model) -> list[str]:
    """Return the assets' names, or failing those their numbers."""
    return names_of_assets(model) or [f"asset {k + 1}" for k in range(model.assets)]


def _takes_lists(model: Model) -> bool:
    """Tell whether a value that the assets share may be given once for each. A user's constructor may not allow it."""
    return type(model).__init__.__module__.startswith(f"{package.NAME}.")


def _by_asset(model: Model, argument: str) -> Iterator[tuple[str, Any, Callable[[Any], Model]]]:
    """Yield each asset's label, its part of an argument, and a function that builds the model with another part."""
    given = specs.arguments(model)[argument]
    is_one_table = isinstance(given, dict) and "spots" in given
    if not values.is_list(given) and (model.assets == 1 or is_one_table or not _takes_lists(model)):
        label = "all assets" if model.assets > 1 else asset_labels(model)[0]
        yield label, given, lambda part: specs.varied(model, **{argument: part})
        return
    parts = list(arrays.as_python(given)) if values.is_list(given) else [given] * model.assets

    def with_part(asset: int, part: Any) -> Model:
        return specs.varied(model, **{argument: [*parts[:asset], part, *parts[asset + 1 :]]})

    for asset, (label, part) in enumerate(zip(asset_labels(model), parts, strict=True)):
        yield label, part, functools.partial(with_part, asset)


def _shift(build: Callable[[Any], Model], part: Any, row: int | None, shift: float) -> Model:
    """Return the model with ``shift`` added to one row of a curve or a surface, or to all of ``part``."""
    if row is None:
        return build(shifted(part, shift))
    key = "implied" if "implied" in part else "values"
    rows = [shifted(each, shift) if k == row else each for k, each in enumerate(arrays.as_python(part[key]))]
    return build({**part, key: rows})


def _yields(model: Model) -> list[MarketMove]:
    return [
        MarketMove("dividend_yield", Unit.YIELD, functools.partial(_shift, build, part, None), label=label)
        for label, part, build in _by_asset(model, "dividend_yield")
    ]


def _quotes(model: Model, horizon: float) -> list[MarketMove]:
    """Return a point for each asset and expiry. All the strikes of an expiry move together."""
    if model._input_warnings() or any(quote.is_repaired for each in model._repriced().values() for quote in each):
        horizon = math.inf  # where quotes were pooled or ignored, a later one can reach back
    points, point = [], functools.partial(MarketMove, "volatility", Unit.VOLATILITY)
    for asset, part, build in _by_asset(model, "volatility"):
        if not isinstance(part, dict) or "spots" in part:
            points.append(point(functools.partial(_shift, build, part, None), label=asset))
            continue
        form = "implied" if "implied" in part else "values"
        expiries = Curve({"times": part["times"], form: [0.2] * len(part["times"])}, "", values.as_volatility, True)
        expiries.anchor(model._valuation_date)
        leverages = expiries.leverages(horizon)
        if not any(leverages):  # the last value holds for ever, even if its date has passed
            leverages[-1] = 1.0
        prefix = f"{asset} " if model.assets > 1 else ""
        for row, (expiry, leverage) in enumerate(zip(expiries.labels, leverages, strict=True)):
            points.append(point(functools.partial(_shift, build, part, row), label=prefix + expiry, leverage=leverage))
    return points


def _pairs(model: Model) -> list[MarketMove] | str:
    correlation, names = model._asset_correlation, asset_labels(model)
    given = specs.arguments(model)[model._correlation_argument]
    if correlation.factors < model.assets:
        return "the correlation is singular, so it cannot move both ways"
    matrix = correlation.matrix.value if correlation.matrix else torch.eye(model.assets, dtype=torch.float64)
    # A move must stay well short of making the matrix singular.
    leverage = 1 / torch.linalg.eigvalsh(matrix)[0].item()

    def moved(pair: tuple[int, int] | None, shift: float) -> Model | None:
        if pair is None:
            return _with_correlation(model, shifted(given, shift))
        entries = matrix.clone()
        entries[pair] = entries[pair[::-1]] = matrix[pair] + shift
        return _with_correlation(model, entries.tolist())

    point = functools.partial(MarketMove, "correlation", Unit.FRACTION)
    if not (values.is_list(given) or _takes_lists(model)):
        label = "all pairs" if model.assets > 2 else "/".join(names)
        return [point(functools.partial(moved, None), label=label, leverage=leverage * (model.assets - 1))]
    pairs = itertools.combinations(range(model.assets), 2)
    return [
        point(functools.partial(moved, (i, j)), label=f"{names[i]}/{names[j]}", leverage=leverage) for i, j in pairs
    ]


def _with_correlation(model: Model, written: Any) -> Model | None:
    """Return the model under a nearby correlation, with each normal meaning nearly what it did.

    The principal components of two nearby matrices can be far apart, and the same normals would then give other paths.
    """
    moved = specs.varied(model, **{model._correlation_argument: written})
    identity = torch.eye(model.assets, dtype=torch.float64)
    moved._anchor(model._valuation_date)
    if set(moved._step_ends()) - set(model._step_ends()):
        return None  # independent assets can step across a change of volatility, and correlated ones cannot
    matrix, rotation = moved._asset_correlation.matrix, model._asset_correlation.own_root
    root = symmetric_root(matrix.value if matrix else identity) @ (rotation.value if rotation else identity)
    moved._asset_correlation = Correlation.with_root(root)
    return moved
