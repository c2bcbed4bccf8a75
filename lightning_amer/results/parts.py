"""Every optional part of a result, in the order of the summary."""

from __future__ import annotations

from lightning_amer.results import bond_parts, decision_parts, term_parts
from lightning_amer.results.greek_part import GREEKS, greek_name
from lightning_amer.results.hedge_part import HEDGE
from lightning_amer.results.part import Content, Part, applies
from lightning_amer.results.reading import SummaryRow, withheld


def _withheld_rows(reasons: dict[str, str], result: Content) -> list[SummaryRow]:
    """The reason for a missing American value stands at the top, in the price's place."""
    shown = [key for key in reasons if key != "american" and applies(key, result)]
    return [withheld(greek_name(key), reasons[key]) for key in shown]


PARTS = (
    term_parts.CURVES,
    term_parts.REPRICING,
    term_parts.PERIODS,
    bond_parts.SETTLEMENT,
    bond_parts.ACCRUED,
    bond_parts.CLEAN_PRICE,
    bond_parts.BOND_FLOOR,
    bond_parts.PARITY,
    decision_parts.VOLUMES,
    bond_parts.YIELDS,
    bond_parts.OAS,
    bond_parts.AT_OAS,
    decision_parts.DECISION_TODAY,
    decision_parts.NOMINATION,
    decision_parts.OUTCOMES,
    decision_parts.TIMETABLE,
    decision_parts.EUROPEANS,
    term_parts.INTRINSIC_VALUE,
    decision_parts.EXPECTED_TAKE,
    decision_parts.EXPECTED_INVENTORY,
    decision_parts.MODE_CHANCES,
    decision_parts.BY_RIGHTS,
    GREEKS,
    Part("withheld", rows=_withheld_rows),
    HEDGE,
)
