"""What the report tells its reader: each number's unit and standing, and how to read each figure."""

from __future__ import annotations

from lightning_amer.results.terms import MONEY

CERTIFIED, ESTIMATE = "certified", "estimate"
LEGEND = (
    "A certified interval holds the value under the stated model with {confidence:g}% confidence, however well "
    "the networks were trained. It says nothing of whether the model suits the market. An estimate is followed by its "
    "standard error, and the true value should lie within three of them. The figures and the hedge come from the "
    "networks, and carry neither. Amounts are in the currency of the contract's own terms, and y stands for years."
)
STEPPING = " The part of the interval that allows for time stepping is itself an estimate."

# By the summary's name for the row: what a reader would call it, its unit, and its standing.
_ROWS = {
    "price": ("price", MONEY, "the middle of the bounds"),
    "lower bound": ("lower bound", MONEY, ESTIMATE),
    "upper bound": ("upper bound", MONEY, ESTIMATE),
    "non-nested gap": ("non-nested gap", MONEY, "a measure of the training"),
    "stepping bias": ("time-stepping bias", MONEY, ESTIMATE),
    "tolerance": ("width asked for", MONEY, ""),
    "quotes": ("quotes", "", "measured"),
    "American": ("with continuous exercise", MONEY, CERTIFIED),
    "chance of": ("chance of", "under the pricing measure", ESTIMATE),
    "expected life": ("expected life", "", ESTIMATE),
    "issuer's call": ("value of the issuer's call", MONEY, ESTIMATE),
    "best European": ("best European", MONEY, ESTIMATE),
    "intrinsic value": ("intrinsic value", MONEY, "computed exactly"),
    "expected take": ("expected take", "takes", ESTIMATE),
    "delta": ("delta", "per unit of the spot", ESTIMATE),
    "gamma": ("gamma", "per unit of the spot, squared", ESTIMATE),
    "vega": ("vega", f"{MONEY} per 100 points of volatility", ESTIMATE),
    "rho": ("rho", f"{MONEY} per 100 points of interest", ESTIMATE),
    "theta": ("theta", f"{MONEY} a year", ESTIMATE),
    "dv01": ("dv01", f"{MONEY} per basis point", ESTIMATE),
    "forward delta": ("forward delta", "per unit of the forward price", ESTIMATE),
    "hedge error": ("hedging error", MONEY, "simulated"),
}

CAPTIONS = {
    "Chances by date": "Each line is the chance, under the pricing measure, that its event has come by that time.",
    "Exercise boundary": (
        "Orange marks where it is best to exercise, or for an issuer to call, and blue where it is best to wait."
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
    "Value by rights": "Each dot is today's value with so many rights. The slope is what one more is worth.",
    "Curve risk": "Each bar is the change of value when that point alone moves, with two standard errors either way.",
    "Hedging errors": (
        "The seller's profit after hedging, over simulated paths; narrower is better. The worst case is a holder who "
        "exercises on the date that hurts most, and the grey line counts terms that cannot be traded."
    ),
    "Convergence": "Both lines should fall and then level off. They show the training, and certify nothing.",
}


def explained(rows: list[tuple[str, str]]) -> list[list[str]]:
    """Return the summary's rows with a unit and a standing each. A row without a name goes on from the one above."""
    table, unit, standing = [], "", ""
    for name, text in rows:
        if name.endswith("% interval") or name.startswith("with "):
            unit, standing = MONEY, CERTIFIED
        elif name:
            name, unit, standing = _ROWS.get(name, (name, "", ""))
        elif standing == CERTIFIED:  # the American estimate
            standing = ESTIMATE
        is_withheld = text.startswith("not available")
        table.append([name, text, *(("", "withheld") if is_withheld else (unit, standing))])
    return table
