"""What it costs a netting set's options to share one model: each one's value under it, and under its own fit."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import torch

from lightning_amer.bounds.certificate import interval_of
from lightning_amer.kernel.interval import Interval
from lightning_amer.methods.pricing import price
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.options import Options
from lightning_amer.portfolio.trade import Trade, fingerprint, naming
from lightning_amer.portfolio.work import Work
from lightning_amer.processes.model import Model

MODELS = ("set_model", "own_fit")
WIDTH = 5e-5  # of a trade's notional
FAR_APART = 0.05  # of its value: a larger difference is warned of


def compared_with_own_fits(
    netting: NettingSet, process: Model, trades: Mapping[str, Trade], options: Options, work: Work, name: str
) -> dict[str, dict[str, Any]]:
    """Return the two values of each position in an option, if the ``process`` would follow that trade when alone."""
    members = [each for each in netting.members if each.position.problem.steps and not each.position.problem.assets]
    if netting.process is process or not (netting.today or any(each.position.problem.repricing() for each in members)):
        return {}  # with no quotes and no calendar, there is nothing for a model to follow
    jobs = {}
    for number, member in enumerate(members):
        trade, notional = trades[next(iter(member.quantities))], member.position.problem.terms.notional
        for key, model in zip(MODELS, (netting.process, process), strict=True):
            job = functools.partial(_priced, model, trade, member.name, notional and WIDTH * notional, options)
            jobs[fingerprint(name, key, number)] = job
    outcomes, found = work.outcomes(jobs, "pricing the options") if jobs else iter(()), {}
    for member in members:
        prices = {key: Interval.from_plain(next(outcomes)) for key in MODELS}
        for trade_name, quantity in member.quantities.items():
            found[trade_name] = {key: each.times(quantity).ends(options.valuation.z) for key, each in prices.items()}
    return found


def _priced(
    process: Model, trade: Trade, name: str, tolerance: float | None, options: Options, device: torch.device
) -> Any:
    valuation = dataclasses.replace(options.valuation, greeks=False, hedge=False, outcomes=False)
    settings: dict[str, Any] = vars(options) | {"valuation": valuation, "tolerance": tolerance}
    with naming(name):
        return interval_of(price(process, trade.payoff, trade.exercise, device=device, **settings)).plain()


def about_own_fits(by_trade: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return a warning if the set's model surely misses some option's own value by much."""

    def excess(name: str) -> float:
        shared, own = (by_trade[name][key] for key in MODELS)
        return max(shared["low"] - own["high"], own["low"] - shared["high"]) - FAR_APART * abs(own["value"])

    if not (far := sorted((name for name in by_trade if excess(name) > 0), key=excess)):
        return []
    shared, own = (by_trade[far[-1]][key]["value"] for key in MODELS)
    return [
        f"A netting set has one model, which is fitted to the market alone. Under it, {len(far)} option(s) are over "
        f"{FAR_APART:.0%} from their values under their own fits. Trade {far[-1]} is worth about {shared:,.3g}, and "
        f"not {own:,.3g}. Their exposures are those of the set's model."
    ]
