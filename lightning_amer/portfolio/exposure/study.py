"""The exposure of a netting set, in one call."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import ContractEnded, InputError, OutputError, suggestion
from lightning_amer.market.market_files import HAZARDS, read_hazard
from lightning_amer.portfolio.exposure.credit import Collateral, Credit
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.own_fits import about_own_fits, compared_with_own_fits
from lightning_amer.portfolio.exposure.profile import SHOWN
from lightning_amer.portfolio.exposure.result import Exposure
from lightning_amer.portfolio.exposure.run import ExposureRun
from lightning_amer.portfolio.exposure.stresses import change_of_adjustments
from lightning_amer.portfolio.moved_markets import checked_scenarios, with_levels_pinned
from lightning_amer.portfolio.options import Options
from lightning_amer.portfolio.trade import Trade, Trades, by_name, ended_among, fingerprint, require_one_currency
from lightning_amer.portfolio.work import Work, error_text
from lightning_amer.processes.model import Model
from lightning_amer.results.number_texts import time_text

WIDE = 0.02  # of the peak: a wider interval is warned of


class ExposureTerms(NamedTuple):
    """The arguments of :func:`exposure` that a config gives for a netting set."""

    dates: Any
    hazard: Any = None
    recovery: Any = 0.4
    quantile: Any = 0.95
    collateral: Any = None
    tolerance: Any = None
    own_hazard: Any = None
    own_recovery: Any = 0.4
    new_trades: Any = None


def exposure(
    process: Model,
    trades: Trades,
    dates: Any,
    hazard: Any = None,
    recovery: float = 0.4,
    quantile: float = 0.95,
    collateral: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    *,
    own_hazard: Any = None,
    own_recovery: float = 0.4,
    new_trades: Trades | str | Sequence[str] | None = None,
    scenarios: Mapping[str, Model] | None = None,
    **options: Any,
) -> Exposure:
    """Return the exposure of a netting set, with intervals that hold its true value.

    Exposure is taken just after a date's payments and decisions, under the pricing measure. Until that date the trades
    are exercised by our policies. Default is independent of the market.

    Args:
        process: How the market moves, for all the trades.
        trades: A list of :class:`Trade`, or a dict of them by name.
        dates: Those of the profile: a list of times or dates, a schedule, or a count of even dates up to the last
            payment. The CVA, the DVA and the peaks are for the set's whole life, whatever the dates.
        hazard: The counterparty's rate of default, for the CVA: a number, ``{times, values}`` or a file.
        recovery: The share of a claim that is paid after the counterparty's default.
        quantile: That of the potential future exposure.
        collateral: ``{threshold, minimum_transfer, margin_period, independent_amount}``. The netted figures are then
            estimates.
        tolerance: The width wanted of the netted exposures' intervals. By default it is 0.45% of the peak.
        own_hazard: Our own rate of default, for the DVA.
        own_recovery: The share of a claim that is paid after our own default.
        new_trades: The names of some of the ``trades``, or further trades that join them. The result then has what
            they add to the CVA and the DVA.
        scenarios: Moved markets, by name. The result then has the change of the CVA and the DVA in each.
        options: Any of ``seed``, ``device``, ``network``, ``training``, ``valuation``, ``data`` and ``substeps``, as
            for :func:`price`.
    """
    chosen, device = Options.read(options)
    named, new = _with_new_trades(by_name(trades), new_trades)
    terms = ExposureTerms(dates, hazard, recovery, quantile, collateral, tolerance, own_hazard, own_recovery, new)
    moved = {} if scenarios is None else checked_scenarios(process, scenarios)
    return Study(process, named, terms, chosen, moved).measured(Work(device))


def _with_new_trades(trades: dict[str, Trade], given: Any) -> tuple[dict[str, Trade], Any]:
    """Return all the trades, and the names of the new ones. Those that come with no name are numbered on."""
    listed = [given] if isinstance(given, Trade) else given
    if isinstance(listed, list | tuple) and any(isinstance(each, Trade) for each in listed):
        listed = dict(enumerate(listed, start=len(trades) + 1))
    if not isinstance(listed, Mapping):
        return trades, given
    new = by_name(listed)
    for name in new.keys() & trades.keys():
        raise InputError("new_trades", f"trades has one named {name} too; give just its name here, or rename it.")
    return trades | new, list(new)


def names_of_new_trades(given: Any, trades: Collection[str]) -> list[str]:
    """Read the key ``new_trades``, which names some of the ``trades``."""
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    names = list(dict.fromkeys(map(str, listed)))
    for name in (name for name in names if name not in trades):
        raise InputError("new_trades", f"there is no trade {name[:60]}; {suggestion(name, trades)}")
    return names


class Study:
    """A netting set with its terms, all of which have been checked.

    ``moved`` has each scenario's market by name, or else the reason why that market could not be built.
    """

    def __init__(
        self,
        process: Model,
        trades: Mapping[str, Trade],
        terms: ExposureTerms,
        options: Options,
        moved: Mapping[str, Model | str],
    ) -> None:
        self.moved, new = moved, names_of_new_trades(terms.new_trades, trades)
        self.tolerance = None if terms.tolerance is None else values.positive(terms.tolerance, "tolerance")
        self.quantile, self.options = values.number(terms.quantile, "quantile"), options
        if not 0.5 <= self.quantile <= 0.999:
            raise InputError(
                "quantile", f"expected between 0.5 and 0.999, but got {self.quantile:g}; write 0.99 or 99%."
            )
        ended = {}
        if isinstance(process, Model):  # the netting set refuses anything else
            ended = ended_among(process, trades)
            require_one_currency(process, trades)
        if len(ended) == len(trades):
            raise ContractEnded("trades", "all have ended, so there is no exposure.")
        trades = {name: trade for name, trade in trades.items() if name not in ended}
        self.process, self.trades = process, trades
        self.netting = NettingSet(
            process, trades, terms.dates, Collateral.read(terms.collateral), options.substeps, new
        )
        self.netting.warnings += [f"Trade {name}: {text}" for name, text in ended.items()]
        for name in HAZARDS:
            curve, accounts = read_hazard(getattr(terms, name), name, self.netting.today)
            terms = terms._replace(**{name: curve})
            self.netting.warnings += [text for account in accounts for text in account.warnings]
        self.credits = (
            Credit.read(terms.hazard, terms.recovery, "", self.netting.today),
            Credit.read(terms.own_hazard, terms.own_recovery, "own_", self.netting.today),
        )
        if (new or moved) and not any(self.credits):
            raise InputError(
                "hazard", "new trades and scenarios are measured by the CVA, which needs this key; add it."
            )

    def _in_scenarios(self, run: ExposureRun) -> dict[str, dict[str, Any]]:
        """Return the changes in each moved market. One that fails stops no other."""
        markets, found = {name: each for name, each in self.moved.items() if isinstance(each, Model)}, {}
        trades, netting = dict(self.trades), self.netting
        for name, trade in self.trades.items() if markets else ():
            payoff, warnings = with_levels_pinned(self.process, trade.payoff, trade.exercise, markets)
            trades[name] = Trade(payoff, trade.exercise, trade.quantity)
            netting.warnings += [f"Trade {name}: {text}" for text in warnings]
        for name, market in self.moved.items():
            try:
                found[name] = {"withheld": market} if isinstance(market, str) else self._in_market(run, market, trades)
            except OutputError:
                raise
            except Exception as error:  # a user's class may raise anything
                found[name] = {"withheld": error_text(error)}
        return found

    def _in_market(self, run: ExposureRun, market: Model, trades: Mapping[str, Trade]) -> dict[str, Any]:
        if market is self.process:
            return change_of_adjustments(run, None)
        netting = self.netting.in_market(market, trades)
        return change_of_adjustments(run, run.in_market_of(netting, fingerprint(run.name, market)))

    def measured(self, work: Work) -> Exposure:
        """Train and sample, by way of any ``work``."""
        netting, collateral, tolerance = self.netting, self.netting.collateral, self.tolerance
        contracts = [(member.position.problem.spec(), member.quantity) for member in netting.members]
        credits = [each and each.plain() for each in self.credits]
        new = [member.quantity_of(netting.new_trades) for member in netting.members if netting.new_trades]
        terms = netting.dates, collateral, credits, self.quantile, tolerance, new
        name = fingerprint(contracts, terms, self.options.plain())
        run = ExposureRun(netting, self.credits, self.quantile, tolerance, self.options, work, name)
        profile = run.profile()
        unsecured, netted = profile.entries(profile.netted, "pfe"), profile.reported()
        width, peak = (netted.high - netted.low)[:, SHOWN].max().item(), netted.value[:, SHOWN].max().item()
        own_fits = compared_with_own_fits(netting, self.process, self.trades, self.options, work, name)
        scenarios, currencies = self._in_scenarios(run) or None, netting.members[0].position.problem.currencies
        return Exposure(
            {
                "times": netting.dates,
                "dates": netting.today and [time_text(time, netting.today) for time in netting.dates],
                **(profile.entries(netted, "secured_pfe") if collateral else unsecured),
                **profile.hedges(),
                "scenarios": scenarios,
                "currency": currencies and currencies["domestic"],
                "quantile": self.quantile,
                "certified": not collateral and not netting.american,
                "american": netting.american,
                "collateral": collateral and collateral._asdict(),
                "uncollateralised": collateral and unsecured,
                "by_trade": profile.by_trade(),
                "own_fits": own_fits,
                "confidence": self.options.valuation.confidence,
                "tolerance": tolerance and {"requested": tolerance, "met": width <= tolerance},
                "paths": run.paths,
                "warnings": [*netting.warnings, *about_own_fits(own_fits), *_about_width(width, peak, tolerance)],
                "seed": self.options.seed,
            }
        )


def _about_width(width: float, peak: float, tolerance: float | None) -> list[str]:
    if tolerance and width > tolerance:
        return [
            f"The tolerance of {tolerance:g} was missed: the widest interval is {width:.2g}. "
            "Raise training.rounds or valuation.max_paths."
        ]
    if not tolerance and width > WIDE * peak > 0:
        return [
            f"An interval is {width:.2g} wide, on a peak exposure of {peak:.2g}. Set a tolerance for a narrower one."
        ]
    return []
