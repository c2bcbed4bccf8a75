"""Terms of a note that are priced as they are written, but look like slips."""

from __future__ import annotations

from collections.abc import Iterator

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.notes.history import Rules, Standing
from lightning_amer.inputs.times import count_before, is_after
from lightning_amer.inputs.values import SAME_TIME

NEARLY = 4 / 365  # years: dates this close were probably meant to be one
LEAST_YIELD = 0.004  # a year, of the notional: a smaller coupon is more likely a rate than an amount


def note_slips(rules: Rules, standing: Standing, exercise: Exercise) -> Iterator[str]:
    """Yield a warning for each."""
    coupons, settled = rules.coupons, rules.coupons.settled
    if rules.strike != 1 and rules.knock_in < 0 and not standing.knocked_in:
        yield (
            "payoff.strike has no effect without payoff.knock_in, so the note is priced as always repaying its "
            f"notional. If principal is lost below the strike at maturity, set payoff.knock_in to {rules.strike:g}."
        )
    if settled and standing.missed_coupons > settled:
        yield (
            f"payoff.missed_coupons is {standing.missed_coupons:,}, but only {settled:,} of payoff.coupon_dates have "
            "passed. It counts coupons, and is not an amount of money."
        )
    if exercise.by == "holder" and len(exercise.times) > 1:
        yield (
            "exercise.by is holder, so the note is priced as one that its holder may hand back at par. "
            "For a callable note write issuer, and for neither, exercise.dates: 1."
        )
    for time in exercise.times[:-1]:
        following = coupons.times[count_before(coupons.times, time) :][:1]
        if any(time + SAME_TIME < due < time + NEARLY for due in following):
            yield (
                f"The exercise date at {time:.6g} years is just before the coupon date at {following[0]:.6g}, so a "
                "call there saves that coupon. If they are one date, write it alike in exercise.dates and "
                "payoff.coupon_dates."
            )
            break
    if 0 < sum(coupons.amounts[settled:]) < LEAST_YIELD * rules.notional * exercise.maturity:
        yield (
            f"payoff.coupon is read as {coupons.amounts[-1]:g} in money on a notional of {rules.notional:g}, "
            "but looks like a rate. If it is, give it as payoff.coupon_rate."
        )
    if (repaid := standing.redemption) and exercise.maturity and is_after(0.0, repaid.paid):
        yield f"The note was autocalled and was repaid on {coupons.day(repaid.paid)}, so it is worth nothing."
