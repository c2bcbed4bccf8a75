"""Do the intervals and the Greeks' errors hold the truth as often as they claim? Random contracts with exact values."""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch
from oracles import lattice as exact

import lightning_amer as la
from benchmarks import (
    random_booked,
    random_decisions,
    random_markets,
    random_notes,
    random_pairs,
    random_rules,
    random_sets,
    random_stepped,
    random_swaptions,
    random_swings,
    random_terms,
)
from benchmarks.runs import print_table
from lightning_amer.inputs import specs
from lightning_amer.networks import design
from lightning_amer.processes.model import Model

# From networks that have hardly left their random weights to ones whose gap is below the sampling error,
# where the interval has no slack to hide behind. Each is (epochs of Method II, batches in an epoch).
BUDGETS = {"untrained": (1, 1), "poor": (3, 10), "short": (4, 30), "good": (10, 30), "tolerance": (10, 30)}
SMALL_BUDGETS = "untrained", "poor", "good", "tolerance"
KINDS = {"put": 0.3, "call": 0.2, "geometric basket": 0.3, "rarely paid": 0.2}
FARTHEST = 4.5
Record = dict[str, Any]
OtherCase = (
    random_booked.Case
    | random_decisions.Case
    | random_markets.Case
    | random_notes.Case
    | random_pairs.Case
    | random_stepped.Case
    | random_swaptions.Case
    | random_swings.Case
    | random_terms.Case
)


class Case(NamedTuple):
    """A contract, and the one-asset lattice that has the same value."""

    contract: tuple[Model, la.Payoff, la.Exercise]
    lattice: exact.Lattice
    kind: str


def random_case(seed: int, kinds: dict[str, float], date_counts: tuple[int, ...] = (), american: bool = False) -> Case:
    """Return a contract on a few uneven dates, or on one of ``date_counts`` even ones."""
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(kinds), p=list(kinds.values())))
    assets = int(rng.integers(2, 8)) if kind == "geometric basket" else 1
    spots = (10 ** rng.uniform(-0.5, 3.5) * rng.uniform(0.8, 1.25, assets)).tolist()
    volatilities, yields = rng.uniform(0.08, 0.6, assets).tolist(), rng.uniform(0, 0.1, assets).tolist()
    rate, correlation, maturity = rng.uniform(-0.02, 0.1), rng.uniform(-0.1, 0.9), rng.uniform(0.1, 3)
    gaps = rng.uniform(0.2, 1, rng.integers(2, 11))
    distance = -rng.uniform(2.5, 4.5) if kind == "rarely paid" else rng.uniform(-1, 1)
    if date_counts:
        gaps = np.ones(rng.choice(date_counts))
    if kind == "hardly worth exercising":  # days from expiry and deep in the money, with next to no interest or yield
        rate, yields, maturity = rng.uniform(0, 0.01), [rng.uniform(0, 0.01)], rng.uniform(0.02, 0.2)
        distance = rng.uniform(1.5, 2.5)
    dates = (maturity * np.cumsum(gaps) / gaps.sum()).tolist()
    one = exact.geometric_mean(spots, volatilities, yields, correlation)
    deviation = one["volatility"] * math.sqrt(maturity)
    strike = one["spot"] * math.exp((rate - one["dividend_yield"]) * maturity - deviation**2 / 2 + distance * deviation)
    payoff: la.Payoff = la.GeometricPut(strike) if assets > 1 else la.Put(strike)
    paid = exact.put(strike)
    if kind == "call":
        payoff, paid = la.Call(strike), exact.call(strike)
    elif kind == "straddle":
        payoff, paid = Straddle(strike), lambda spot: np.abs(spot - strike)
    lattice = exact.Lattice(paid, one["spot"], rate, one["volatility"], dates, one["dividend_yield"])
    process = la.BlackScholes(spots, rate, volatilities, yields, correlation)
    return Case((process, payoff, la.Exercise(dates[-1], dates, american=american)), lattice, kind)


class Straddle(la.Payoff):
    """It has two exercise boundaries, whose errors can cancel or add up."""

    convex = True

    def __init__(self, strike: float) -> None:
        self.strike = strike

    def forward(self, spot: torch.Tensor) -> torch.Tensor:
        return (spot[..., 0] - self.strike).abs()


def fit(
    case: Case | OtherCase,
    seed: int,
    budget: str,
    valuation: la.Valuation,
    **options: Any,
) -> la.Result:
    """Price by Method II on even seeds and Method I on odd ones. A ``default`` budget leaves training to us."""
    method = (la.MethodII, la.MethodI)[seed % 2]
    options |= {"model": method, "valuation": dataclasses.replace(valuation, hedge=False), "seed": seed}
    if budget != "default":
        epochs, batches = BUDGETS[budget]
        if method is la.MethodI:
            epochs, batches = 1, max(batches // 2, 1)
        options["data"] = la.PathData(batch_size=512, batches=batches, validation_paths=256)
        options["training"] = la.Training(epochs, rounds=1, learning_rate=1e-9 if budget == "untrained" else None)
        if budget == "tolerance":
            assert isinstance(case, Case)
            options["tolerance"] = 0.002 * case.lattice.value
    if budget not in ("untrained", "poor"):
        return la.price(*case.contract, **options)
    with mock.patch.object(design, "_suits_least_squares", return_value=False):  # or the policy would be good anyway
        return la.price(*case.contract, **options)


def interval_record(result: la.Result, truth: float, groups: list[str], error: float = 2e-6) -> Record:
    low, high = result.confidence_interval
    lower, upper, slack = result.lower_bound, result.upper_bound, error * abs(truth)  # the lattice's own error
    bias, bias_error = result.time_stepping_bias or (0.0, 0.0)
    outside = max(
        (lower.value - max(bias, 0) - truth - slack) / (math.hypot(lower.stderr, bias_error) or 1e-300),
        (truth - upper.value + min(bias, 0) - slack) / (math.hypot(upper.stderr, bias_error) or 1e-300),
    )
    return {"groups": groups, "covered": low <= truth <= high, "outside": outside, "width": result.width / abs(truth)}


def small_budgets(seed: int) -> list[Record]:
    """Intervals from untrained, poor and passable networks, on few paths."""
    case, budget = random_case(seed, KINDS), SMALL_BUDGETS[seed // 2 % 4]
    sizes: dict[str, Any] = {"max_paths": 100_000} if budget == "tolerance" else {"paths": 8_192, "gap_paths": 256}
    result = fit(case, seed, budget, la.Valuation(**sizes, greeks=False))
    method = result.model["class_path"].rpartition(".")[2]
    return [interval_record(result, case.lattice.value, [case.kind, method, f"{budget} budget"])]


def well_trained(seed: int) -> list[Record]:
    """Intervals and Greeks of ordinary puts and calls at default budgets, where a gap leaves no slack."""
    case = random_case(seed, {"put": 0.6, "call": 0.4}, (4, 12, 25, 50))
    result = fit(case, seed, "default", la.Valuation())
    return [
        interval_record(result, case.lattice.value, ["interval"]),
        *greek_records(result, case.lattice.greeks(), []),
    ]


def greeks(seed: int) -> list[Record]:
    """Greeks under untrained, poor and passable policies."""
    kinds = {"put": 0.35, "call": 0.25, "straddle": 0.2, "hardly worth exercising": 0.2}
    case, budget = random_case(seed, kinds, (3, 8, 20)), SMALL_BUDGETS[seed // 2 % 3]
    result = fit(case, seed, budget, la.Valuation(paths=32_768, gap_paths=512))
    return greek_records(result, case.lattice.greeks(), [case.kind, f"{budget} budget"])


def greek_records(result: la.Result, truths: dict[str, float], groups: list[str]) -> list[Record]:
    assert result.greeks is not None
    return [
        estimate_record(greek.value, greek.stderr, truths[name], [name, *groups, "all Greeks"])
        for name, greek in result.greeks.items()
        if name in truths
    ]


def estimate_record(value: Any, error: Any, truth: float, groups: list[str]) -> Record:
    if value is None:
        return {"groups": groups, "covered": None}
    miss = max(abs(np.ravel(value)[0] - truth) - 1e-4 * abs(truth), 0)  # less the lattice's own error
    outside = float(miss / (np.ravel(error)[0] or 1e-300))
    return {"groups": groups, "covered": outside <= 3, "outside": outside, "width": np.ravel(error)[0] / abs(truth)}


def notes(seed: int) -> list[Record]:
    """Intervals, Greeks and outcomes of notes and barrier options, from poor, passable and default networks."""
    case, budget = random_notes.random_case(seed), ("poor", "good", "default")[seed // 10 % 3]
    result = fit(case, seed, budget, la.Valuation() if budget == "default" else la.Valuation(32_768, 512))
    records = [interval_record(result, case.truths["value"], [case.kind, "all intervals"], error=5e-6)]
    assert result.outcomes is not None
    for name, found in result.outcomes.items():
        if found and abs(case.truths.get(name, 0)) > 1e-6:
            estimate = found.get("total", found)
            records.append(
                estimate_record(estimate["value"], estimate["stderr"], case.truths[name], [name, "all outcomes"])
            )
    return records + greek_records(result, case.truths, [])


def by_asset(seed: int) -> list[Record]:
    """Vega by quote, correlation and dividend risk on one or two assets, from poor, passable and default networks."""
    case, budget = random_pairs.random_case(seed), ("poor", "good", "default")[seed // 10 % 3]
    valuation = la.Valuation() if budget == "default" else la.Valuation(32_768, 512)
    found = fit(case, seed, budget, dataclasses.replace(valuation, outcomes=False)).greeks
    assert found is not None
    records = []
    for name in ("vega_by_quote", "correlation", "dividend"):
        if name in case.truths:
            groups = [name, f"{budget} budget", case.kind, "all Greeks"]
            records += estimate_records(found[name].value, found[name].stderr, case.truths[name], groups)
    return records


def inner_steps(seed: int) -> list[Record]:
    """Intervals under Heston and steep local volatilities, with their measured bias, from poor and default networks."""
    case, budget = random_stepped.random_case(seed), ("poor", "default", "default")[seed // 6 % 3]
    sizes: dict[str, Any] = {} if budget == "default" else {"paths": 32_768, "gap_paths": 512}
    result = fit(case, seed, budget, la.Valuation(**sizes, greeks=False, outcomes=False))
    return [interval_record(result, case.value, [case.kind, f"{budget} budget", "all intervals"])]


def swaptions(seed: int) -> list[Record]:
    """Intervals, curve risk and Europeans of swaptions and callable bonds, from poor, passable and default networks."""
    case, budget = random_swaptions.random_case(seed), ("poor", "good", "default")[seed // 10 % 3]
    result = fit(case, seed, budget, la.Valuation() if budget == "default" else la.Valuation(32_768, 512))
    records = [interval_record(result, case.truths["value"], [case.kind, "all intervals"])]
    assert result.greeks is not None
    found: dict[str, Any] = {name: greek[:2] for name, greek in result.greeks.items() if name in case.truths}
    if result.europeans:
        found["europeans"] = result.europeans["value"], result.europeans["stderr"]
    for name, (values, errors) in found.items():
        groups = [name, f"{budget} budget", "all Greeks"] if name in result.greeks else [name, "all outcomes"]
        records += estimate_records(values, errors, case.truths[name], groups)
    return records


def booked(seed: int) -> list[Record]:
    """Intervals, dv01s, thetas and vegas by quote of booked swaptions, swaps and bonds, on the default settings."""
    case = random_booked.random_case(seed)
    result, truths = fit(case, seed, "default", la.Valuation(outcomes=False)), case.risks()
    records = [interval_record(result, case.value(), [case.kind, "all intervals"])]
    assert result.greeks is not None
    for name, truth in truths.items():
        values, errors, _ = result.greeks[name]
        records += estimate_records(values, errors, truth, [name, "all Greeks"])
    if "vega_by_quote" in truths and result.repricing:
        share = np.max(result.greeks["vega_by_quote"].stderr or 0) / np.abs(truths["vega_by_quote"]).max()
        records.append({"groups": ["largest error under 3% of largest vega"], "covered": share < 0.03, "width": share})
        miss = 100 * result.repricing["largest_error"]
        records.append({"groups": ["fit within 0.01 bp"], "covered": miss < 0.01, "width": miss})
    return records


def par_markets(seed: int) -> list[Record]:
    """Intervals and par dv01s of Bermudans in rising, negative and inverted markets of par quotes; the defaults."""
    case = random_markets.random_case(seed)
    result, truths = fit(case, seed, "default", la.Valuation(outcomes=False)), case.par_dv01()
    assert result.greeks is not None and result.greeks["par_dv01"].labels == list(truths)
    values, errors, _ = result.greeks["par_dv01"]
    records = estimate_records(values, errors, list(truths.values()), ["par_dv01", case.kind, "all Greeks"])
    return [interval_record(result, case.value(), [f"{case.kind} intervals", "all intervals"]), *records]


def estimate_records(values: Any, errors: Any, truths: Any, groups: list[str]) -> list[Record]:
    """Return a record for each of some numbers, but for those that the oracle cannot tell from zero."""
    triples = zip(*map(np.ravel, (values, errors, truths)), strict=True)
    return [estimate_record(value, error, truth, groups) for value, error, truth in triples if abs(truth) > 1e-5]


def swing(seed: int) -> list[Record]:
    """Intervals, Greeks and takes of swing contracts. Poor and passable networks go without the baseline."""
    case, budget = random_swings.random_case(seed), ("poor", "good", "default")[seed // 10 % 3]
    valuation = la.Valuation() if budget == "default" else la.Valuation(16_384, 256)
    result = fit(case, seed, budget, valuation, network=la.Network(features=budget == "default"))
    records = [interval_record(result, case.grid.value, [case.kind, f"{budget} intervals", "all intervals"], 1e-5)]
    if fewer := result.by_rights:
        for low, high, truth in zip(fewer["low"][:-1], fewer["high"], case.grid.by_rights, strict=False):
            records.append(
                {"groups": ["by rights"], "covered": low <= truth <= high, "width": (high - low) / abs(truth)}
            )
    take = result.expected_take
    assert result.greeks is not None and take is not None
    for name, truths in case.risks().items():
        value, error, _ = result.greeks[name]
        records += estimate_records(value, error, truths, [name, f"{budget} budget", "all Greeks"])
    takes = case.grid.expected_take()
    records += estimate_records(take["value"], take["stderr"], takes, ["take by date", "all outcomes"])
    return records + estimate_records(
        take["total"]["value"], take["total"]["stderr"], sum(takes), ["take in all", "all outcomes"]
    )


def decisions(seed: int) -> list[Record]:
    """Contracts with several actions or two players. Each is priced after a short training, and with no training."""
    kinds = list(random_decisions.KINDS)
    kind, number = kinds[seed % len(kinds)], seed // len(kinds)
    case = random_decisions.random_case(kind, number)
    result, truths = fit(case, number, "short", la.Valuation(16_384, 256, by_asset=False)), case.truths()
    bare = fit(
        case, 0, "untrained", la.Valuation(2_048, 64, greeks=False, outcomes=False), network=la.Network(features=False)
    )
    records = [
        interval_record(result, truths["value"], [kind, "all intervals"], 1e-5),
        interval_record(bare, truths["value"], ["untrained"], 1e-5),
    ]
    assert result.greeks is not None
    for name in (name for name in result.greeks if name in truths):
        value, error, _ = result.greeks[name]
        records += estimate_records(value, error, truths[name], [name, "all Greeks"]) if value is not None else []
    found = {name: each["total"] for name, each in (result.outcomes or {}).items() if each and name in truths}
    if case.grid and result.expected_inventory:
        found, truths = {"inventory": result.expected_inventory}, {"inventory": case.grid.expected_levels()}
    for name, each in found.items():
        records += estimate_records(each["value"], each["stderr"], truths[name], [name, "all outcomes"])
    return records


def exercise_dates(seed: int) -> list[Record]:
    """The chance of exercise on each date, for puts and calls, from untrained networks to passable ones."""
    case, budget = random_swings.random_option(seed), ("untrained", "poor", "good", "good")[seed // 2 % 4]
    outcomes = fit(case, seed, budget, la.Valuation(16_384, 256, greeks=False)).outcomes
    assert outcomes is not None
    found, truths = outcomes["exercise"], case.grid.expected_take()
    total = estimate_record(found["total"]["value"], found["total"]["stderr"], sum(truths), ["in all", "all outcomes"])
    return [total, *estimate_records(found["value"], found["stderr"], truths, [f"{budget}, by date", "all outcomes"])]


def warm_starts(seed: int) -> list[Record]:
    """Intervals and Greeks after start_from, which gets the networks of an unrelated contract or of a moved market."""
    case, method = random_case(seed, KINDS, (3, 6, 12, 20)), (la.MethodII, la.MethodI)[seed % 2]
    origin = ("unrelated, same payoff", "unrelated, any payoff", "moved market")[seed // 2 % 3]
    others = (random_case(10_000 + 1_000 * seed + k, KINDS, (2, 8, 16)).contract for k in range(1_000))
    process, payoff, exercise = case.contract
    if origin == "moved market":
        earlier = specs.varied(process, spot=(1.02 * process.spot).tolist()), payoff, exercise
    else:
        alike = (each for each in others if type(each[1]) is type(payoff) and each[0].assets == process.assets)
        earlier = next(others if origin == "unrelated, any payoff" else alike)
    valuation = la.Valuation(1_024, 64, greeks=False, outcomes=False)
    start = fit(case._replace(contract=earlier), seed, "good", valuation)  # with the same seed, as a daily run has
    tolerance = max(1e-3 * case.lattice.value, 1e-5 * case.lattice.spot)
    valuation = la.Valuation(greeks=case.kind in ("put", "call"), hedge=False, outcomes=False)
    result = la.price(
        *case.contract, model=method, start_from=start, tolerance=tolerance, valuation=valuation, seed=seed
    )
    start_was = "trained anew" if "warm" not in result.training else "tuned" if result.training["epochs"] else "kept"
    record = interval_record(result, case.lattice.value, [origin, start_was, "all intervals"])
    return [record, *(greek_records(result, case.lattice.greeks(), []) if result.greeks else [])]


def american(seed: int) -> list[Record]:
    """American intervals and estimates, from poor and passable networks."""
    kinds = {"put": 0.35, "call": 0.2, "straddle": 0.15, "geometric basket": 0.3}
    case, budget = random_case(seed, kinds, (4, 8, 16), american=True), ("poor", "good")[seed // 2 % 2]
    grid, found = case.lattice, fit(case, seed, budget, la.Valuation(16_384, 512, greeks=False)).american
    truth = exact.american(grid.payoff, grid.spot, grid.rate, grid.volatility, grid.dates[-1], grid.dividend_yield)
    assert found is not None
    (low, high), slack = found["interval"], 1e-5 * truth  # the tree's own error
    outside = max(abs(found["estimate"] - truth) - slack, 0) / (found["uncertainty"] or 1e-300)
    return [
        {
            "groups": [case.kind, "all intervals"],
            "covered": low - slack <= truth <= high + slack,
            "width": (high - low) / truth,
        },
        {"groups": ["estimates"], "covered": outside <= 3, "outside": outside, "width": found["uncertainty"] / truth},
    ]


def _ends_record(entry: dict[str, float], truth: float, size: float, groups: list[str]) -> Record:
    """Return the record of an interval that has no standard errors of its own, beside some ``size``."""
    covered = entry["low"] - 2e-5 * size <= truth <= entry["high"] + 2e-5 * size  # the grid's own error
    return {"groups": groups, "covered": bool(covered), "width": (entry["high"] - entry["low"]) / size}


def exposure(seed: int) -> list[Record]:
    """The CVA, and each date's exposures, of long and short options and swaps, against the best policies' on a grid."""
    case = random_sets.random_case(seed)
    found = la.exposure(case.process, case.trades, case.times, case.hazard, seed=seed).to_dict()
    peak = max(*case.epe, *case.ene)
    by_date = (
        _ends_record({end: each[k] for end, each in found[side].items()}, truth, peak, ["EPE and ENE"])
        for side in ("epe", "ene")
        for k, truth in enumerate(getattr(case, side))
        if found[side]["high"][k]
    )
    cva, truth = (found["cva_on_dates"], case.cva_on_dates) if case.cva is None else (found["cva"], case.cva)
    return [_ends_record(cva, truth, max(truth, 1e-3 * case.hazard * peak), ["interval"]), *by_date]


def scenarios(seed: int) -> list[Record]:
    """The change of a put or a call when its spot moves by 1%, and by up to 50% with its volatility; a small budget."""
    case, rng = random_case(seed, {"put": 0.6, "call": 0.4}), np.random.default_rng([seed, 1])
    (process, payoff, exercise), old = case.contract, case.lattice
    factors = {"small": (1.01, 1.0), "large": (rng.uniform(0.5, 1.5), rng.uniform(0.8, 1.25))}
    moves = {name: {"spot": a * old.spot, "volatility": b * old.volatility} for name, (a, b) in factors.items()}
    moved = {name: specs.varied(process, **move) for name, move in moves.items()}
    budget: dict[str, Any] = {"data": la.PathData(512, 30), "training": la.Training(10, 1), "seed": seed}
    found = la.scenarios(process, [la.Trade(payoff, exercise)], moved, 0.002 * old.value, **budget).to_dict()["changes"]
    truths = {name: dataclasses.replace(old, **move).value - old.value for name, move in moves.items()}  # type: ignore[arg-type]
    return [
        _ends_record(found[name], truth, old.value, [f"{name} move", "all intervals"]) for name, truth in truths.items()
    ]


def audits(seed: int) -> list[Record]:
    """Random rules for holders, issuers, rights and storage. Every second case has networks that were never trained."""
    case, budget = random_rules.random_case(seed), ("good", "untrained")[seed % 2]
    epochs, batches = BUDGETS[budget]
    training = la.Training(epochs, rounds=1, learning_rate=1e-9 if budget == "untrained" else None)
    options: dict[str, Any] = {"data": la.PathData(512, batches), "valuation": la.Valuation(16_384, 512), "seed": seed}
    found = la.audit(*case.contract, case.rule, training=training, **options).to_dict()
    size = max(abs(case.price), abs(case.policy_value))
    return [
        _ends_record(found[name], getattr(case, name), size, [name, f"{name}, {budget}", case.kind])
        for name in ("price", "policy_value", "shortfall")
    ]


def further_terms(seed: int) -> list[Record]:
    """Intervals of sinking and floating bonds, soft calls, and stores and swings with dated terms; the defaults."""
    kind = list(random_terms.KINDS)[seed % len(random_terms.KINDS)]
    case = random_terms.random_case(kind, seed)
    result = fit(case, seed, "default", la.Valuation(greeks=False, outcomes=False))
    return [interval_record(result, case.value, [kind, "all intervals"])]


def solves(seed: int) -> list[Record]:
    """The spread, margin, strike or volatility that gives a grid's price, to 1%, from a guess up to 40% off."""
    kind = list(random_terms.SOLVED_KINDS)[seed % len(random_terms.SOLVED_KINDS)]
    case = random_terms.random_case(kind, 1_000 + seed)
    guess, tolerance = case.answer * np.random.default_rng(seed).uniform(0.6, 1.4), 0.01 * case.answer
    found = la.solve(*case.contract_at(guess), case.key, case.value, tolerance, seed=seed).to_dict()
    met = {"groups": ["tolerance met"], "covered": found["tolerance"]["met"], "width": 0.0}
    return [_ends_record(found, case.answer, case.answer, [kind, "all intervals"]), met]


STUDIES: dict[str, tuple[Callable[[int], list[Record]], int]] = {
    study.__name__: (study, cases)
    for study, cases in (
        (small_budgets, 240),
        (well_trained, 40),
        (greeks, 180),
        (american, 60),
        (notes, 60),
        (by_asset, 60),
        (inner_steps, 54),
        (swaptions, 60),
        (booked, 40),
        (par_markets, 30),
        (swing, 150),
        (decisions, 240),
        (exercise_dates, 144),
        (warm_starts, 120),
        (exposure, 30),
        (scenarios, 30),
        (audits, 40),
        (further_terms, 30),
        (solves, 30),
    )
}


def run_case(job: tuple[str, int]) -> str:
    torch.set_num_threads(1)
    return json.dumps({"seed": job[1], "records": STUDIES[job[0]][0](job[1])}, default=np.generic.item)


def chance_of_so_few(covered: int, total: int) -> float:
    """Return the chance of this coverage or worse, if the true rate is 95%."""
    return sum(math.comb(total, k) * 19**k for k in range(covered + 1)) / 20**total


def measure(study: str, cases: int, jobs: int, folder: Path) -> list[Record]:
    """Return the records of the first ``cases`` seeds, running those that ``folder`` does not hold yet."""
    path = folder / f"{study}.jsonl"
    folder.mkdir(parents=True, exist_ok=True)
    lines = [line for line in path.read_text().splitlines() if line.endswith("]}")] if path.exists() else []
    done = {json.loads(line)["seed"] for line in lines}
    with multiprocessing.get_context("spawn").Pool(jobs) as pool, path.open("a") as file:
        for line in pool.imap_unordered(run_case, [(study, seed) for seed in range(cases) if seed not in done]):
            lines.append(line)
            print(line, file=file, flush=True)
    return [record for case in map(json.loads, lines) if case["seed"] < cases for record in case["records"]]


def judge(study: str, records: list[Record]) -> bool:
    """Print a study's table, and tell whether it passes."""
    rows, passes = [], True
    ordered = sorted({(place, group) for record in records for place, group in enumerate(record["groups"])})
    for group in [*dict.fromkeys(group for _, group in ordered), *(["all"] if study == "small_budgets" else [])]:
        members = [record for record in records if group in (*record["groups"], "all")]
        given = [record for record in members if record["covered"] is not None]
        covered, outside = sum(r["covered"] for r in given), [max(r["outside"], 0) for r in given if "outside" in r]
        typical = f"{np.median([record['width'] for record in given]):.3%}" if given else ""
        rows.append(
            [group, len(members), len(members) - len(given), covered, f"{max(outside):.1f}" if outside else "", typical]
        )
        if group in ("all", "interval", "all intervals", "untrained"):
            passes &= chance_of_so_few(covered, len(given)) >= 0.05 and max(outside, default=0) <= FARTHEST
        elif group in ("all Greeks", "all outcomes", "estimates"):
            passes &= covered >= 0.95 * len(given) and (study != "well_trained" or len(given) == len(members))
    print(f"{study}: {'passes' if passes else 'FAILS'}")
    print_table(
        ["", "cases", "withheld", "covered", "farthest, in stated errors", "median width or error / value"], rows
    )
    return passes


def main() -> int:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    described = " ".join(f"{name}: {study.__doc__}" for name, (study, _) in STUDIES.items())
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES), help=described)
    parser.add_argument("--cases", type=int, help="contracts in each study; by default, as in docs/benchmarks.md")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--output", default="results", help="where cases are kept; empty it to measure afresh")
    options = parser.parse_args()
    verdicts = [
        judge(name, measure(name, options.cases or STUDIES[name][1], options.jobs, Path(options.output)))
        for name in options.studies
    ]
    return int(not all(verdicts))
