"""An audit's intervals hold a grid's values, and a rule that cannot be followed is told where."""

import json

import numpy as np
import pandas as pd
import pytest
from benchmarks import random_rules
from helpers import PUT_YAML, TINY, call, forked, output_of, put_contract
from oracles import lattice as exact
from oracles import rules

import lightning_amer as la

SURE = 0.9999
MARKET = la.BlackScholes(36, 0.06, 0.2)


def audited(*given, epochs=4, paths=8_192, **options):
    training = la.Training(epochs or 1, rounds=1, learning_rate=None if epochs else 1e-9)
    budget = {"training": training, "valuation": la.Valuation(paths, 256, confidence=SURE)}
    return la.audit(*given, data=la.PathData(512, 20 if epochs else 1, validation_paths=256), **budget | options)


def holds(interval, truth):
    return interval["low"] <= truth <= interval["high"]


def threshold(states, time):
    return states[:, 0] <= 34


def value_of(rule, dates=4):
    lattice = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, dates))
    named = None if rule is None else lambda states, time: np.where(rule(states, time), "exercise", "hold")
    return rules.one_right(lattice).value(named)


def test_the_oracle_has_the_reference_value():
    assert value_of(threshold, 50) == pytest.approx(4.457860, abs=1e-5)


@pytest.mark.parametrize(("seed", "epochs"), [(0, 0), (1, 4), (2, 4), (3, 4), (4, 4), (8, 0), (13, 4)])
def test_the_intervals_hold_the_grid(seed, epochs):
    case = random_rules.random_case(seed)
    found = audited(*case.contract, case.rule, epochs=epochs).to_dict()
    for name in ("price", "policy_value", "shortfall"):
        assert holds(found[name], getattr(case, name)), (case.kind, name)
    assert not epochs or found["shortfall"]["high"] - found["shortfall"]["low"] < 0.06 * case.price
    assert found["party"] == ("issuer" if case.kind == "issuer" else "holder")


def test_the_table_says_when_and_which_way_the_rule_errs():
    def rule(states, time):  # far too eager on the first date, and never again
        return (states[:, 0] < 39) & (time < 0.3)

    found = audited(*put_contract(), rule)
    first, *later = rows = found.rows()
    assert [row["time"] for row in rows] == [0.25, 0.5, 0.75]
    assert first["too_early_cost"] > 10 * first["too_early_cost_stderr"] and not first["too_late_chance"]
    assert all(row["too_late_cost"] > 3 * row["too_late_cost_stderr"] and not row["too_early_chance"] for row in later)
    # The chance of a spot between the best boundary and 39.
    boundary = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).put_boundary(1)
    below = [exact.normal_cdf((np.log(level / 36) - 0.04 * 0.25) / 0.1) for level in (39, boundary)]
    assert first["too_early_chance"] == pytest.approx(below[0] - below[1], abs=0.04)
    total = sum(row["too_early_cost"] + row["too_late_cost"] for row in rows)
    assert holds(found.to_dict()["shortfall"], total) and holds(found.to_dict()["policy_value"], value_of(rule))


def test_an_exercise_that_pays_nothing_still_ends_the_option():
    def rule(states, time):
        return states[:, 0] > 40

    assert holds(audited(*put_contract(), rule).to_dict()["policy_value"], value_of(rule))


def test_a_rule_is_told_of_rights_that_cannot_run_out():
    def rule(states, time):  # which stops at two of its ten
        return (states[:, 0] < 40) & (states[:, 1] > 8)

    lattice = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4))
    truth = rules.rights(lattice, 10).value(lambda states, time: np.where(rule(states, time), "exercise", "hold"))
    found = audited(*put_contract(rights=10), rule, epochs=1).to_dict()
    assert found["columns"] == ["spot", "rights_left"] and holds(found["policy_value"], truth)


def test_a_rule_under_random_rates_is_valued_as_the_contract_that_it_makes():
    """A rule that always exercises on the first date makes a deep swaption a forward swap, which the curve prices."""
    process = la.LiborMarket(0.03, frequency=1, loadings=[0.2, 0.1])
    payoff = la.Swaption(0.005, start=1, end=4, frequency=1, side="payer", notional=100)
    found = audited(process, payoff, la.Exercise(3, 3), lambda states, time: np.ones(len(states), bool), paths=4_096)
    bonds = np.exp(-0.03 * np.arange(1, 5))
    swap = 100 * (bonds[0] - bonds[-1] - 0.005 * bonds[1:].sum())
    assert holds(found.to_dict()["policy_value"], swap)


def test_the_time_stepping_bias_of_a_rule_is_allowed_for():
    """Heston's model with next to no volatility of variance is lognormal, but still takes inner steps."""
    heston = la.Heston(36, 0.06, 0.04, 0.04, 1, 0.001, 0)
    found = audited(heston, la.Put(40), la.Exercise(1, 4), threshold, epochs=2, paths=4_096).to_dict()
    assert found["columns"] == ["spot", "variance"] and holds(found["policy_value"], value_of(threshold))
    assert "time stepping" in [part["part"] for part in found["width_parts"]]


def test_the_tolerance_is_the_width_of_the_shortfall():
    options = {"training": la.Training(6), "data": la.PathData(512, 30)}
    found = la.audit(*put_contract(), threshold, 0.006, **options).to_dict()
    assert found["tolerance"]["met"] and 0.002 < found["shortfall"]["high"] - found["shortfall"]["low"] <= 0.006
    missed = audited(*put_contract(), threshold, 1e-4, epochs=0, paths=256).to_dict()
    assert not missed["tolerance"]["met"] and "tolerance of 0.0001 was missed" in missed["warnings"][-1]


class PaysTheSpotAtTheEnd(la.PathPayoff):
    def forward(self, spot, memory, time):
        return spot[:, 0] * (time > 0.99)


@pytest.mark.parametrize("tolerance", [None, 0.03])
def test_a_blunder_too_rare_for_the_sample_is_allowed_for(tolerance):
    """On one path in 6,000 the rule gives up the share for nothing, though the payments hardly vary."""
    contract = la.BlackScholes(100, 0.05, 0.02), PaysTheSpotAtTheEnd(), la.Exercise(1, 2)
    level = 100 * np.exp(0.0251 - 3.6 * 0.02 * 0.5**0.5)
    options = {"valuation": la.Valuation(None if tolerance else 1_024, 64)}
    found = audited(*contract, lambda states, time: states[:, 0] < level, tolerance, epochs=2, **options).to_dict()
    assert holds(found["shortfall"], 100 * exact.normal_cdf(-3.6))
    assert found["tolerance"]["met"] if tolerance else not found["by_date"][0]["too_early"]["chance"]["value"]


def test_a_series_is_read_by_its_index():
    def rule(states, time):
        return pd.Series(states[:, 0]).sort_values() <= 34

    assert holds(audited(*put_contract(), rule, epochs=2).to_dict()["policy_value"], value_of(threshold))


def test_a_convertible_that_cannot_be_called_has_one_party():
    """A share with no dividend is never worth converting into early, so a rule that does gives up the floor."""
    contract = la.BlackScholes(100, 0.05, 0.3), la.Convertible(0, 0, 1, 1, conversion_ratio=1), la.Exercise(1, 2)
    found = audited(*contract, lambda states, time: states[:, 0] > 0, epochs=2).to_dict()
    floor = exact.european_put(100 * np.exp(0.05), 100, 0.09, np.exp(-0.05))
    assert holds(found["policy_value"], 100) and holds(found["shortfall"], floor)


def raises_above_41(states, time):
    if time > 0.3 and (states > 41).any():
        raise KeyError("no fit")
    return states[:, 0] < 0


STORE = la.Storage(2, 1, 1, inventory=1)
FAULTS = {
    "raises": (
        la.Put(40),
        {},
        raises_above_41,
        r"time 0.5, in the state spot=(4[1-9]|5).*KeyError on line \d+ of test_audit",
    ),
    "one answer": (la.Put(40), {}, lambda s, t: False, r"time 0.25, in the state spot=.*just False"),
    "too few": (la.Put(40), {}, lambda s, t: s[1:, 0] < 34, r"time 0.25.*256 such rows.*shape \(255,\)"),
    "values": (la.Put(40), {}, lambda s, t: 40 - s[:, 0], r"spot=.*True to exercise and False to hold"),
    "not a number": (la.Put(40), {}, lambda s, t: s[:, 0] * np.nan, "returned nan"),
    "masked": (la.Put(40), {}, lambda s, t: np.ma.array(s[:, 0] < 34, mask=s[:, 0] > 36), "returned 'masked'"),
    "too soon": (la.Put(40), {"rights": 2, "refraction": 0.4}, lambda s, t: s[:, 0] > 0, r"wait=0.15, it chose 'exer"),
    "owed": (la.Forward(40), {"rights": 2, "min_rights": 2}, lambda s, t: s[:, 0] < 0, r"0.75.*left=2, it chose 'hold"),
    "full": (STORE, {}, lambda s, t: ["inject 1"] * len(s), r"0.5.*inventory=2.*allows 'hold', 'withdraw 1'"),
    "no name": (STORE, {}, lambda s, t: s[:, 0] > 0, r"returned True; return one of the names 'hold', 'inject 1'"),
}


@pytest.mark.parametrize(("payoff", "terms", "rule", "message"), FAULTS.values(), ids=FAULTS)
def test_a_rule_that_cannot_be_followed_is_told_the_date_and_the_state(payoff, terms, rule, message):
    with pytest.raises(la.InputError, match=f"^policy: .*{message}"):
        la.audit(MARKET, payoff, la.Exercise(1, 4, **terms), rule)


def test_what_cannot_be_audited_is_refused():
    convertible = la.Convertible(0.03, 0, 2, 1, conversion_ratio=1, calls=[{"start": 1, "end": 2, "price": 105}])
    for contract, rule, field in [
        (put_contract(american=True), threshold, "exercise.american"),
        (put_contract(1), threshold, "exercise.dates"),
        (put_contract(), lambda states: states, "policy"),
        ((MARKET, convertible, la.Exercise(2, 4)), threshold, "payoff"),
        (put_contract(), "threshold", "policy"),
    ]:
        with pytest.raises(la.InputError, match=f"^{field}: "):
            la.audit(*contract, rule)


def test_the_command_writes_the_table_and_the_report(tmp_path):
    (tmp_path / "put.yaml").write_text(PUT_YAML)
    (tmp_path / "mine.py").write_text("def rule(states, time):\n    print(time)\n    return states <= 34\n")
    flags = ["--config=put.yaml", "--policy=mine.rule", "--output=audit.csv", "--json", *TINY[:-1]]
    output = output_of(forked(call, "audit", *flags, "--model.valuation.confidence=0.9999", cwd=tmp_path), tmp_path)
    found = json.loads(output[output.index("{") :])  # after what the rule printed, which goes to stderr
    assert holds(found["policy_value"], value_of(threshold))
    assert (tmp_path / "audit.csv").read_text().startswith("time,too_early_chance,too_early_chance_stderr,")
    page = (tmp_path / "audit_report" / "report.html").read_text()
    assert "shortfall" in page and ": chance<" in page and "<img" in page
