"""The statistics of a netting set's exposure on a chunk of paths.

Let ``V`` be the true value of the set at some time. ``low`` and ``high`` bound it in the mean, given the path so far,
and ``guess`` depends on that path alone. Then

    E[low * (guess > 0)]  <=  E[max(V, 0)]  <=  E[max(high, 0)].

The left side holds for any guess of the sign, and the right by Jensen's inequality.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.inputs.times import merged, place_of
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.position import PathValues, TrainedContract


def of_the_set(
    netting: NettingSet,
    policies: Sequence[TrainedContract | None],
    times: Sequence[float],
    shown: int,
    quantile: float,
    paths: int,
    generator: torch.Generator,
    steps: str = "usual",
    chunks: int = 1,
    runs_alone: bool = False,
) -> list[dict[str, Tensor]]:
    """Simulate some ``chunks`` of so many ``paths`` in one pass, and return the means over each.

    If no other pass runs beside it, it ``runs_alone``, and can free each contract's memory as it goes.

    Every tensor has the ``times`` along its last axis.

    ``netted`` is ``(4, times)``, as :func:`bounds` gives it. With collateral, ``secured (4, 2, times)`` has both
    exposures by each of the three values, and then by the guess with no minimum transfer. With new trades,
    ``added`` is what they add to the last of those two.

    The rest are for the first ``shown`` times alone. ``members (members, 4, shown)`` has each contract's bounds.
    ``pfe`` and ``secured_pfe`` are as :func:`_quantile` gives them. ``sizes (members,)`` is each contract's largest
    exposure at any of the times.
    """
    terms = netting.collateral
    days = terms.earlier_days(times) if terms else []
    last_calls, earlier_calls = [*map(terms.last_call, times)] if terms else [], [day / DAYS_IN_YEAR for day in days]
    valued = merged([*times, *last_calls, *earlier_calls])
    market = netting.market.paths(chunks * paths, generator, steps, also=valued, arrays=chunks)
    rows = _rows(valued, times)
    # The whole set, and where some trades are new, the others and those.
    holdings = [[member.quantity for member in netting.members]]
    if netting.new_trades:
        new = [member.quantity_of(netting.new_trades) for member in netting.members]
        holdings += [[whole - part for whole, part in zip(holdings[0], new, strict=True)], new]
    sums = torch.zeros(len(holdings), 3, len(valued), market.count, dtype=torch.float32, device=market.device)
    of_members = []
    for number, (member, policy) in enumerate(zip(netting.members, policies, strict=True)):
        own = member.values(policy, market, valued)
        if runs_alone:  # what a model keeps for each time would lie between the large arrays, and pin their memory
            member.position.problem.forget_steps()
        for total, quantities in zip(sums, holdings, strict=True):
            for whole, part in zip(total, own.times(quantities[number]) if quantities[number] else (), strict=False):
                whole += part
        by_chunk = PathValues(*(each.unflatten(1, (chunks, paths)) for each in own.at(rows)))
        of_members.append(bounds(by_chunk, member.position.sign))
    signs = {math.copysign(member.position.sign, member.quantity) for member in netting.members if member.quantity}
    sign = signs.pop() if len(signs) == 1 else 0
    discounts = torch.stack([(market.at(time).discount * netting.market.discount(time)).float() for time in valued])
    members = torch.stack(of_members)

    def uncovered(money: PathValues) -> list[Tensor]:
        """Return what the collateral leaves ``(times, paths)``, in each of the four ways of ``secured``."""
        assert terms
        calls, earlier = _rows(valued, last_calls), _rows(valued, earlier_calls)
        before = [bisect.bisect(days, terms.day_before(time)) for time in times]
        held = [terms.after_call(terms.balances(each[earlier])[before], each[calls]) for each in money]
        held.append(terms.wanted(money.guess[calls]))
        independent = terms.independent(money.guess[calls])
        return [each[rows] - posted - independent for each, posted in zip((*money, money.guess), held, strict=True)]

    def of_chunk(number: int) -> dict[str, Tensor]:
        own = slice(number * paths, (number + 1) * paths)
        discount, (netted, *old_and_new) = discounts[:, own], (PathValues(*each[..., own]) for each in sums)
        money = PathValues(*(each / discount for each in netted))
        found = {
            "netted": bounds(netted.at(rows), sign),
            "pfe": _quantile(money.at(rows[:shown]), quantile) * (sign >= 0),
            "members": members[..., :shown, number],
            "sizes": members[..., number].abs().amax((1, 2)),
        }
        if not terms:
            return found | (
                {"added": bounds_of_addition(*(each.at(rows) for each in old_and_new))} if old_and_new else {}
            )

        def exposures(left: list[Tensor]) -> Tensor:
            return torch.stack([torch.stack([x.relu(), (-x).relu()]).mul_(discount[rows]).mean(2) for x in left])

        secured = uncovered(money)
        found["secured"] = exposures(secured)
        found["secured_pfe"] = _quantile(PathValues(*(each[:shown] for each in secured[:3])), quantile)
        if old_and_new:
            found["added"] = found["secured"] - exposures(
                uncovered(PathValues(*(x / discount for x in old_and_new[0])))
            )
        return found

    return [of_chunk(number) for number in range(chunks)]


def _rows(valued: Sequence[float], times: Sequence[float]) -> list[int]:
    """Return the places of some ``times`` among all those at which the set is ``valued``."""
    return [place_of(valued, time) or 0 for time in times]


def bounds(value: PathValues, sign: float) -> Tensor:
    """Return means ``(4, times, ...)`` that bound the positive exposure from below and above, then the negative.

    A ``sign`` that is not zero is that of the true value, where the terms leave no doubt of it.
    """

    def of_positive_part(low: Tensor, guess: Tensor, high: Tensor, known: float) -> list[Tensor]:
        if known:
            return [each.mean(-1) * (known > 0) for each in (low, high)]
        return [(low * (guess > 0)).mean(-1), high.relu().mean(-1)]

    return torch.stack([*of_positive_part(*value, sign), *of_positive_part(*value.times(-1), -sign)])


def bounds_of_addition(old: PathValues, new: PathValues) -> Tensor:
    """Return the same for what some ``new`` trades add to the exposures of the ``old`` ones.

    With ``A`` the paths on which the guess of the sum is positive, and ``B`` those on which that of the old value ``V``
    is, the addition is at least ``N 1_A + V (1_A - 1_B) - (max(V, 0) - V 1_B)``. So the old trades' duality gaps count
    only where the two signs differ, and not twice over, as they would in a difference of two intervals.
    """

    def at_least(before: PathValues, added: PathValues) -> Tensor:
        is_after, is_before = before.guess + added.guess > 0, before.guess > 0
        where_signs_differ = before.low * (is_after & ~is_before) - before.high * (is_before & ~is_after)
        wrong_sign = torch.where(is_before, -before.low, before.high).relu()
        return (added.low * is_after + where_signs_differ - wrong_sign).mean(-1)

    def both_bounds(before: PathValues, added: PathValues) -> list[Tensor]:
        after = PathValues(*map(torch.add, before, added))
        return [at_least(before, added), -at_least(after, added.times(-1))]

    return torch.stack([*both_bounds(old, new), *both_bounds(old.times(-1), new.times(-1))])


def _quantile(value: PathValues, share: float) -> Tensor:
    """Return a quantile of the guess, and then three measures of its error, ``(4, times)``.

    The first two are how far the bounds lie from the guess, on the paths that are near that quantile. The third is the
    distance between two neighbouring paths there, since a sample's quantile is biased by a part of it.
    """
    guess, order = value.guess.sort(1)
    count = guess.shape[1]
    place = min(max(round(share * count), 1), count - 1)
    reach = max(min(place, count - place) // 2, 1)
    near = slice(place - reach, place + reach)
    misses = [(each.gather(1, order[:, near]) - guess[:, near]).mean(1) for each in (value.low, value.high)]
    return torch.stack([guess[:, place - 1 : place + 1].mean(1), *misses, guess[:, place] - guess[:, place - 1]])
