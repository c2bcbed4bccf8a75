"""Netting sets across currencies, and what changes their CVA, against formulas and a plain simulation."""

import math

import numpy as np
import pytest
from benchmarks.currencies import YEN
from exposures import assert_holds, measured
from oracles import cross_asset as exact

import lightning_amer as la

THREE = exact.Market(
    {"EUR": exact.Rates(0.02, 0.03, 0.012), "USD": exact.Rates(0.045, 0.1, 0.02), "GBP": exact.Rates(0.03, 0.05, 0.01)},
    {"USD": (0.9, 0.15), "GBP": (1.15, 0.1)},
    {"A": ("USD", 100, 0.25, 0.01)},
    np.eye(6) * 0.7 + 0.3 * np.outer(*[[1, 1, 1, -1, 1, -1]] * 2),
)


def paid(years, **amounts):
    events = [{"dates": [years], "do": f"pay({size})", "currency": code} for code, size in amounts.items()]
    return la.Trade(la.TermSheet(events), la.Exercise())


def on_yen(market=YEN, **options):
    trades = {"forward": paid(3, USD=1, JPY=-95)}
    return measured(la.CrossAsset(**market.arguments()), trades, 3, paths=32_768, **options)


def test_the_oracle_gives_the_reference_of_the_currency_forward():
    assert exact.cva_of_forward(YEN, "USD", 80, 10, 0.02, 0.4) == pytest.approx(0.650938, abs=2e-6)


def test_a_currency_forward_and_the_changes_of_its_cva_hold_their_formulas():
    def cva(market=YEN, hazard=0.02):
        return exact.cva_of_forward(market, "USD", 95, 3, hazard, 0.4)

    dearer = YEN._replace(fx={"USD": (115.0, 0.1)})
    found = on_yen(hazard=0.02, scenarios={"dearer": la.CrossAsset(**dearer.arguments())})
    assert_holds(found["epe"], [exact.exposure_of_forward(YEN, "USD", 95, 3, t) * (t < 3) for t in found["times"]], 0.3)
    assert_holds(found["cva"], cva(), 0.05 * cva())
    assert_holds(found["cva_by_hazard"], cva(hazard=0.0201) - cva(), 3e-4 * cva())
    assert_holds(found["scenarios"]["dearer"]["cva"], cva(dearer) - cva(), 0.1 * cva())


def test_a_set_across_three_currencies_agrees_with_a_plain_simulation():
    """Each trade lives in its own currency and sees its own factors, yet they must move together as the market does."""
    trades = {
        "forward": paid(3, GBP=40, USD=-52),
        "swap": la.Trade(la.Swap(0.045, 2, 5, 1, "payer", 300, currency="USD"), la.Exercise()),
        "put": la.Trade(la.Put(110, currency="USD"), la.Exercise(3, 1), -0.3),
    }
    found = measured(la.CrossAsset(**THREE.arguments()), trades, [1, 1.75], epochs=3, paths=32_768)
    dollar, pound, truths = THREE.rates["USD"], THREE.rates["GBP"], []
    for now in exact.simulated(THREE, 1 / 16, 28, 100_000, 0):
        if now.time in (1, 1.75):
            bonds = {years: dollar.bond(now.x["USD"], now.time, years) for years in (2, 3, 4, 5)}
            variance = exact.variance_of_forward(3 - now.time, 0.25, [(1, dollar)], THREE.among("A", "USD"))
            put = exact.black(now.shares["A"] * math.exp(-0.01 * (3 - now.time)) / bonds[3], 110, variance, -1)
            swap = 300 * (bonds[2] - bonds[5] - 0.045 * (bonds[3] + bonds[4] + bonds[5]))
            value = now.fx["USD"] * (swap - (52 + 0.3 * put) * bonds[3])
            value += now.fx["GBP"] * 40 * pound.bond(now.x["GBP"], now.time, 3)
            truths.append(now.discount * np.maximum([value, -value], 0))
    places = [found["times"].index(time) for time in (1, 1.75)]
    for key, samples in zip(("epe", "ene"), np.swapaxes(truths, 0, 1), strict=True):
        room = 4 * samples.std(1) / math.sqrt(samples.shape[1])
        low, high = (np.take(found[key][end], places) for end in ("low", "high"))
        assert_holds({"low": low - room, "high": high + room}, samples.mean(1), 0.15 * samples.mean(1).max())


def test_the_cva_that_a_new_trade_adds_is_the_difference_of_two_formulas():
    """Buying a second dollar at another strike makes two forwards at the mean strike."""
    found = on_yen(hazard=0.02, new_trades={"more": paid(3, USD=1, JPY=-105)})
    before, after = (exact.cva_of_forward(YEN, "USD", strike, 3, 0.02, 0.4) for strike in (95, 100))
    assert_holds(found["cva"], 2 * after, 0.1 * after)
    assert_holds(found["incremental"]["cva"], 2 * after - before, 0.1 * after)


def test_an_independent_amount_is_held_from_today():
    """With a threshold that is never reached and no interest, it acts as a higher strike."""
    trade, terms = (
        la.Trade(la.Forward(100), la.Exercise(1, 1, min_rights=1)),
        {"threshold": 1e9, "independent_amount": 8},
    )
    found = measured(la.BlackScholes(100, 0, 0.2), trade, [0.5], collateral=terms, epochs=2, paths=8_192)
    place = found["times"].index(0.5)
    for key, sign in (("epe", 1), ("ene", -1)):
        entry = {end: found[key][end][place] for end in ("low", "high")}
        assert_holds(entry, exact.black(100.0, 108, 0.02, sign), 1)


def test_a_new_trade_that_the_set_lacks_is_refused():
    with pytest.raises(la.InputError, match="forwrad.*forward"):
        on_yen(hazard=0.02, new_trades=["forwrad"])


def test_a_market_of_one_currency_does_not_add_up_two():
    market = la.HullWhite(0.03, 0.03, 0.01)
    bonds = [la.Trade(la.CallableBond(0, 0, 1, 1, currency=code), la.Exercise()) for code in ("USD", "JPY")]
    for measure in (lambda: la.exposure(market, bonds, 2), lambda: la.scenarios(market, bonds, {"same": market})):
        with pytest.raises(la.InputError, match="cannot be added up"):
            measure()


@pytest.mark.parametrize("key", ["threshold", "minimum_transfer", "independent_amount"])
def test_collateral_in_percent_is_refused(key):
    with pytest.raises(la.InputError, match=f"{key}.*money"):
        on_yen(collateral={key: "10%"})


def test_an_overnight_coupon_has_the_spread_of_its_daily_fixings():
    """With no interest and no mean reversion, the coupon is a sum of daily values of a Brownian motion."""
    start, end, days = 0.3, 0.5, 0.3 + np.arange(73) / 365
    swap = la.Swap(0, start, end, 1, "payer", 1e6, floating_rate="overnight", stub="short_front")
    found = measured(la.HullWhite(0, 0, 0.01), la.Trade(swap, la.Exercise()), [end - 0.5 / 365], paths=65_536)
    truth = 1e6 * 0.01 / 365 * math.sqrt(np.minimum.outer(days, days).sum() / (2 * math.pi))
    assert_holds(found["epe"], [truth], 0.01 * truth)
