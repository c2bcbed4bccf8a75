"""Feed damaged term sheets to the parser and the first checks. Each must be taken, or refused with a clear message."""

from __future__ import annotations

import argparse
import copy
import random
import re
import sys
import time
from typing import Any

import torch

import lightning_amer as la
from benchmarks.random_sheets import Writer
from lightning_amer.problem.presimulation import sample_states
from lightning_amer.problem.problem import Problem

SYMBOLS = """( ) [ ] { } : , . ; = == := += **= //= + - * ** / // % @ ^ & | ~ << < <= != ' " \\ # ... -> ! $ ?"""
KEYWORDS = "if elif else and or not in is lambda for while def class import return yield await del pass None True"
NAMES = "pay stop time spot fx worst best mean rate swap_rate annuity discount accrual min max exp log sqrt abs"
OTHERS = "total flag last level size initial __class__ __import__ open print x 0 1 -1 1e30 1e999 1e-320 1j 0x10 5% 1_0"
WORDS = [
    *f"{SYMBOLS} {KEYWORDS} {NAMES} {OTHERS}".split(),
    *('"A"', '"SOFR"', '"EURIBOR6M"', '"ACT/360"', '"2030-01-04"', '"2030-13-45"', 'f"{x}"', 'b"A"', "9" * 5_000),
    *("\n", "\n    ", "\t", "\r", "\0", "\f", "\u2212", "\u00a0", "\ud800", "\uff54ime", "\u2028"),
    *("swap_rate(5)", 'rate("SOFR")', "discount(0.5)", "accrual()", "annuity(size)", "spot()", "9 ** 9 ** 9", "1 / 0"),
    *("(" * 300, "-" * 3_000),
]
VALUES: list[Any] = [
    *(None, True, 0, -1, 3, 0.5, 1e300, float("nan"), "", "x", "3M", "5%", "2027-03-01", "TARGET"),
    *([], {}, [[1]], [None], [0], [1, 1], [2, 1], [500], ["2026-01-01"], ["2027-03-01"], ["x"]),
    *({"A": 1}, {1: 2}, {"times": [0.5], "values": [1]}),
    *({"start": 0, "end": 1, "tenor": "3M"}, {"start": "2026-10-01", "end": "2027-10-01", "tenor": "6M"}),
    *({"date": 0, "state": {}}, {"date": "2026-12-01", "state": {"total": 0, "flag": 0, "last": 1}, "unpaid": [1]}),
]
KEYS = ["dates", "do", "holder_may", "issuer_may", "if", "start", "paid_on", "payment_lag", "calendar", "currency"]
MODELS = la.BlackScholes([1, 1], 0.03, 0.2, names=["A", "B"]), la.HullWhite(0.03, 0.03, 0.01)
LONGEST_MESSAGE = 600


def damaged(seed: int) -> dict[str, Any]:
    """Return a random sheet with a few of its words or values replaced."""
    rng, sheet = random.Random(seed), copy.deepcopy(Writer(seed).sheet())
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        event, chance = rng.choice(sheet["events"]), rng.random()
        if chance < 0.75:
            key = rng.choice([key for key in event if key != "dates"])
            words = re.findall(r"\w+|\s+|.", str(event[key]))
            start = rng.randint(0, len(words))
            words[start : start + rng.choice([0, 1, 1, 3])] = rng.choices(WORDS, k=rng.choice([0, 1, 1, 2]))
            event[key] = "".join(words)
        elif chance < 0.9:
            event[rng.choice(KEYS)] = rng.choice(VALUES)
        elif isinstance(named := sheet[rng.choice(["terms", "state"])], dict) and named and chance < 0.97:
            named[rng.choice([*named, *WORDS[:70]])] = rng.choice(VALUES)
        else:
            sheet[rng.choice(["terms", "state", "known"])] = copy.deepcopy(rng.choice(VALUES))
    return sheet


def is_taken(seed: int) -> bool:
    """Tell whether a damaged sheet runs on a few paths. Anything but a clear refusal is raised."""
    sheet = damaged(seed)
    if on_rates := seed % 4 == 0:
        for event in sheet["events"]:
            texts = {key: text for key, text in event.items() if isinstance(text, str)}
            event |= {key: re.sub(r"(spot|worst|best|mean)\([^()]*\)", "swap_rate(2)", x) for key, x in texts.items()}
    try:
        problem = Problem(MODELS[on_rates], la.TermSheet(**sheet), la.Exercise(valuation_date="2027-01-04"))
        for step, state in enumerate(sample_states(problem, most=8)):
            problem.stage(state, step)
            problem.rewards.moneyness(state, step)
    except la.InputError as error:
        message = str(error)
        is_clear = error.field.startswith(("payoff", "process", "exercise")) and message.endswith((".", "?"))
        if not is_clear or len(error.problem) > LONGEST_MESSAGE:
            raise AssertionError(f"unclear: {message[:LONGEST_MESSAGE]!r}") from error
        return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    torch.set_num_threads(1)
    end, seed, taken, faults, slowest = time.monotonic() + 60 * options.minutes, options.first, 0, 0, 0.0
    while time.monotonic() < end:
        started = time.process_time()
        try:
            taken += is_taken(seed)
        except Exception as error:
            faults += 1
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:200]!r}", flush=True)
        seed, slowest = seed + 1, max(slowest, time.process_time() - started)
    print(f"{seed - options.first:,} sheets, {taken:,} taken, {faults:,} faults; the slowest took {slowest:.2f} s")
    return bool(faults)
