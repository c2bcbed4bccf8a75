"""The exposure of a netting set, in one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import ContractEnded, InputError
from lightning_amer.market.market_files import HAZARDS, read_hazard
from lightning_amer.portfolio.exposure.credit import Collateral, Credit
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.own_fits import about_own_fits, compared_with_own_fits
from lightning_amer.portfolio.exposure.profile import SHOWN, SIDES
from lightning_amer.portfolio.exposure.run import ExposureRun
from lightning_amer.portfolio.frames import Rows, Tabular
from lightning_amer.portfolio.options import Options
from lightning_amer.portfolio.trade import Trade, Trades, by_name, ended_among, fingerprint
from lightning_amer.portfolio.work import Work
from lightning_amer.processes.model import Model
from lightning_amer.results.number_texts import estimate_text, interval_text, time_text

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


class Exposure(Tabular):
    """A netting set's profile. docs/reference/results.md describes its entries."""

    def rows(self) -> Rows:
        """Return a row for each date of the whole set, and then of each trade."""
        content, rows = self._content, []
        for trade, entries in [(None, content), *content["by_trade"].items()]:
            for k, time in enumerate(content["times"]):
                row = {"trade": trade, "time": time} | ({"date": content["dates"][k]} if content["dates"] else {})
                for side in SIDES:
                    row |= {f"{side}_{end}".removesuffix("_value"): each[k] for end, each in entries[side].items()}
                pfe = entries.get("pfe")
                row |= {"pfe": pfe and pfe["value"][k], "pfe_stderr": pfe and pfe["stderr"][k]}
                rows.append(row | {"certified": entries.get("certified", trade not in content["american"])})
        return rows

    def __repr__(self) -> str:
        content, lines = self._content, []

        def when(peak: dict[str, Any]) -> str:
            return peak["date"] or time_text(peak["time"], None)

        for side, adjustment in SIDES.items():
            peak = content["peaks"][side]
            lines.append(f"peak {side.upper():<5}{interval_text(peak['low'], peak['high'])}, at {when(peak)}")
            if found := content[adjustment]:
                lines.append(f"{adjustment.upper():<10}{interval_text(found['low'], found['high'])}")
        peak = content["peaks"]["pfe"]
        lines.append(f"peak PFE  {estimate_text(peak['value'], peak['stderr'])}, at {when(peak)}")
        standing = "certified" if content["certified"] else why_not_certified(content)
        lines.append(f"These {100 * content['confidence']:g}% intervals are {standing}.")
        return "\n".join([*lines, *(f"warning: {text}" for text in content["warnings"])])


def why_not_certified(content: Mapping[str, Any]) -> str:
    """Return the standing of a set's figures, given the content of a result that is not certified."""
    return "estimates, under collateral" if content["collateral"] else "for the listed exercise dates alone"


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
        collateral: ``{threshold, minimum_transfer, margin_period}``. The netted figures are then estimates.
        tolerance: The width wanted of the netted exposures' intervals. By default it is 0.45% of the peak.
        own_hazard: Our own rate of default, for the DVA.
        own_recovery: The share of a claim that is paid after our own default.
        options: Any of ``seed``, ``device``, ``network``, ``training``, ``valuation``, ``data`` and ``substeps``, as
            for :func:`price`.
    """
    chosen, device = Options.read(options)
    terms = ExposureTerms(dates, hazard, recovery, quantile, collateral, tolerance, own_hazard, own_recovery)
    return Study(process, by_name(trades), terms, chosen).measured(Work(device))


class Study:
    """A netting set with its terms, all of which have been checked."""

    def __init__(self, process: Model, trades: Mapping[str, Trade], terms: ExposureTerms, options: Options) -> None:
        self.tolerance = None if terms.tolerance is None else values.positive(terms.tolerance, "tolerance")
        self.quantile, self.options = values.number(terms.quantile, "quantile"), options
        if not 0.5 <= self.quantile <= 0.999:
            raise InputError(
                "quantile", f"expected between 0.5 and 0.999, but got {self.quantile:g}; write 0.99 or 99%."
            )
        ended = ended_among(process, trades) if isinstance(process, Model) else {}
        if len(ended) == len(trades):
            raise ContractEnded("trades", "all have ended, so there is no exposure.")
        trades = {name: trade for name, trade in trades.items() if name not in ended}
        self.process, self.trades = process, trades
        self.netting = NettingSet(process, trades, terms.dates, Collateral.read(terms.collateral), options.substeps)
        self.netting.warnings += [f"Trade {name}: {text}" for name, text in ended.items()]
        for name in HAZARDS:
            curve, accounts = read_hazard(getattr(terms, name), name, self.netting.today)
            terms = terms._replace(**{name: curve})
            self.netting.warnings += [text for account in accounts for text in account.warnings]
        self.credits = (
            Credit.read(terms.hazard, terms.recovery, "", self.netting.today),
            Credit.read(terms.own_hazard, terms.own_recovery, "own_", self.netting.today),
        )

    def measured(self, work: Work) -> Exposure:
        """Train and sample, by way of any ``work``."""
        netting, collateral, tolerance = self.netting, self.netting.collateral, self.tolerance
        contracts = [(member.position.problem.spec(), member.quantity) for member in netting.members]
        credits = [each and each.plain() for each in self.credits]
        terms = netting.dates, collateral, credits, self.quantile, tolerance
        name = fingerprint(contracts, terms, self.options.plain())
        run = ExposureRun(netting, self.credits, self.quantile, tolerance, self.options, work, name)
        profile = run.profile()
        unsecured, netted = profile.entries(profile.netted, "pfe"), profile.reported()
        width, peak = (netted.high - netted.low)[:, SHOWN].max().item(), netted.value[:, SHOWN].max().item()
        own_fits = compared_with_own_fits(netting, self.process, self.trades, self.options, work, name)
        return Exposure(
            {
                "times": netting.dates,
                "dates": netting.today and [time_text(time, netting.today) for time in netting.dates],
                **(profile.entries(netted, "secured_pfe") if collateral else unsecured),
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
