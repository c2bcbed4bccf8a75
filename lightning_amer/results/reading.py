"""What the report tells its reader: each number's unit and standing, and how to read each figure."""

from __future__ import annotations

from typing import NamedTuple

from lightning_amer.results.terms import MONEY

CERTIFIED, ESTIMATE = "certified", "estimate"
LEGEND = (
    "A certified interval holds the value under the stated model with {confidence:g}% confidence, however well "
    "the networks were trained. It says nothing of whether the model suits the market. An estimate is followed by its "
    "standard error, and the true value should lie within three of them. The figures and the hedge come from the "
    "networks, and carry neither. Amounts are in {currency}, and y stands for years."
)
OWN_CURRENCY = "the currency of the contract's own terms"
CONVERTED = "{domestic}, but in {contract} in the contract's terms, its expected payments and the figures of its value"
STEPPING = " The part of the interval that allows for time stepping is itself an estimate."


class Reading(NamedTuple):
    """How to read a row."""

    unit: str = MONEY
    standing: str = ESTIMATE
    name: str = ""  # where the report has room for a fuller one than the summary's


AN_ESTIMATE, AN_INTERVAL, EXACT = Reading(), Reading(MONEY, CERTIFIED), Reading(MONEY, "computed exactly")


class SummaryRow(NamedTuple):
    """One line of the summary."""

    name: str  # empty if the line goes on from the one above
    text: str
    reading: Reading | None = AN_ESTIMATE  # None if the report has a table in its place
    unit: str = ""  # where a reader of the summary could not guess it


def withheld(name: str, reason: str) -> SummaryRow:
    """Return the line of something that is not given."""
    return SummaryRow(name, f"not available: {reason}", Reading("", "withheld"))


CAPTIONS = {
    "Chances by date": "Each line is the chance, under the pricing measure, that its event has come by that time.",
    "Exercise boundary": (
        "Orange marks where it is best to exercise, or for an issuer to call, and blue where it is best to wait. "
        "Where both sides decide, green marks the issuer's call."
    ),
    "Value by date": "Each line is the value of keeping the contract on one date, against the spot on that date.",
    "Hedge ratio by date": "Each line is the number of shares that a seller holds on one date; below zero is short.",
    "Co-terminal Europeans": (
        "Each dot is the value if that were the only exercise date. The line's height above the best is what the "
        "choice of dates is worth."
    ),
    "Exercise threshold": (
        "Each line parts taking from waiting, with so many rights left. It breaks off where there is no choice."
    ),
    "Expected take by date": "The line is the chance of a take on each date, and the band is two standard errors.",
    **dict.fromkeys(
        ("Early policy", "Late policy"),
        "Each colour is the action to take on that date. White marks states from which the terms cannot be kept.",
    ),
    "Expected inventory": "The line is the mean inventory, and the band is two standard errors of that mean.",
    "Expected volume by date": "The line is the mean volume on each date, and the band is two standard errors.",
    "Chance of each mode": "Each line is the chance, under the pricing measure, of being in that mode.",
    "Value by rights": "Each dot is today's value with so many rights. The slope is what one more is worth.",
    "Curve risk": "Each bar is the change of value when that point alone moves, with two standard errors either way.",
    "Hedging errors": (
        "The seller's profit after hedging, over simulated paths; narrower is better. An orange line is for a "
        "holder who exercises on the date that hurts most. The grey line counts terms that cannot be traded."
    ),
    "Convergence": "Both lines should fall and then level off. They show the training, and certify nothing.",
}


def explained(rows: list[SummaryRow]) -> list[list[str]]:
    """Return the summary's rows with a unit and a standing each, less the lists that get tables of their own."""
    return [
        [reading.name or name, text, f"{reading.unit} {unit}".strip(), reading.standing]
        for name, text, reading, unit in rows
        if reading
    ]
