"""The studies of speed: beside an earlier commit, to one basis point, for a user's payoff, and step by step."""

from __future__ import annotations

import argparse
import functools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from benchmarks import note_cases, swaption_cases, swing_cases
from benchmarks.published import REFERENCES, max_call
from benchmarks.runs import Job, Runner, print_table, width

FIRST_RELEASE = "24b0684"
TARGETS = {
    "max_call_5": max_call(5).but({"model.tolerance": 0.0026}),
    "max_call_10": max_call(10).but({"model.tolerance": 0.0077}),
    "put": Job("put", {"model.tolerance": 0.00045}),
    "heston": Job("heston", {"model.tolerance": 0.0012}),
    "max_call_100": max_call(100).but({"model.tolerance": 0.017}),
}
_KNOWN = REFERENCES | note_cases.KNOWN | swaption_cases.KNOWN | swing_cases.KNOWN
_UNTUNED = note_cases.UNTUNED | swaption_cases.UNTUNED | swing_cases.UNTUNED
_FLAT = {"process": "LocalVolatility", "process.volatility": {"times": [1], "spots": [100], "values": [[0.2]]}}
DESK_NOTE = Job("../scripts/benchmarks/desk_note/note", {"model.tolerance": 1.2})
CONTRACTS = {name: job for name, (job, _) in _KNOWN.items()} | _UNTUNED | TARGETS | {"desk_note": DESK_NOTE}
PRICES = {  # near enough to set one basis point by
    "put": 4.48, "heston": 1.64, "max_call_5": 26.2, "max_call_10": 38.4, "max_call_100": 83.8,
    "phoenix_autocall": 99.2, "note_5_0.6": 94.9, "hull_white_swaption": 452, "g2_swaption": 398,
    "libor_1f_1_6_8%": 809, "swing_put": 17.7, "gas_year": 725,
}  # fmt: skip
_THIRTY = {"process.spot": 100, "process.rate": 0.05, "process.correlation": 0.3, "exercise.dates": 12}
_UNLIKE = Job("put", _THIRTY | {"process.volatility": [round(0.1 + 0.01 * i, 2) for i in range(30)]})
OWN = {
    "geometric_put_30": [
        _UNLIKE.but({"payoff": name, "payoff.strike": 100}) for name in ("GeometricPut", "own_payoffs.Geometric")
    ],
    "basket_put_30": [
        _UNLIKE.but({"payoff": name, "payoff.strike": 100}) for name in ("BasketPut", "own_payoffs.Basket")
    ],
    "flat_local_volatility_10": [max_call(10), Job("max_call", _FLAT | {"process.assets": 10})],
}


def _median(runs: list[dict[str, Any]], figure: Callable[[dict[str, Any]], float]) -> float:
    return statistics.median(map(figure, runs))


def _side_by_side(name: str, first: list[dict[str, Any]], second: list[dict[str, Any]]) -> list[str]:
    """Return the median widths and seconds of two sets of runs, and the median of the ratios of their times."""
    widths = [f"{_median(runs, width):.2g}" for runs in (first, second)]
    seconds = [f"{_median(runs, lambda run: run['wall']):.1f}" for runs in (first, second)]
    ratio = statistics.median(b["wall"] / a["wall"] for a, b in zip(first, second, strict=True))
    return [name, *widths, *seconds, f"{ratio:.2f}"]


def beside(runner: Runner, options: argparse.Namespace) -> None:
    """The time to a width, back to back with --commit. Without a tolerance, the width is the one that it reaches."""
    earlier, rows = runner.at_commit(options.commit or FIRST_RELEASE), []
    for name in options.rows or TARGETS:
        job, then, now = CONTRACTS[name], [], []
        for seed in range(runner.repeats):
            then.append(earlier.fit(job, seed))
            now.append(runner.fit(job.but({"model.tolerance": width(then[-1])} | job.flags), seed))
        rows.append(_side_by_side(name, then, now))
    print_table(["contract", "width then", "now", "seconds", "now", "ratio"], rows)


def basis_point(runner: Runner, options: argparse.Namespace) -> None:
    """The time to a width of one basis point of the price, for each product."""
    rows = []
    for name in options.rows or PRICES:
        (runs,) = runner.fit_all([CONTRACTS[name].but({"model.tolerance": float(f"{PRICES[name] / 1e4:.2g}")})])
        figures = lambda run: 1e4 * width(run) / run["price"], lambda run: run["wall"], lambda run: run["megabytes"]
        rows.append([name, *(f"{_median(runs, each):.{2 * (k == 0)}f}" for k, each in enumerate(figures))])
    print_table(["contract", "width, basis points", "seconds", "MB"], rows)


def desk_note(runner: Runner, options: argparse.Namespace) -> None:
    """What the Greeks by asset cost on a note with three surfaces, to a width of 2, and the errors of the others."""
    job = DESK_NOTE.but({"model.tolerance": 2})
    whole, without = runner.fit_all([job, job.but({"model.valuation.by_asset": False})])

    def greeks(runs: list[dict[str, Any]]) -> float:
        return _median(runs, lambda run: run["seconds"]["greeks"])

    price = _median(whole, lambda run: run["seconds"]["training"] + run["seconds"]["bounds"])
    seconds = _median(whole, lambda run: run["wall"]), price, greeks(without), greeks(whole) - greeks(without)
    names = "vega", "rho", "theta"
    errors = [statistics.median(run["greeks"][name]["stderr"] for run in whole) for name in names]
    header = ["width", "seconds in all", "the price", "five Greeks", "those by asset", *(f"{n}'s error" for n in names)]
    print_table(header, [[f"{figure:.1f}" for figure in (_median(whole, width), *seconds, *errors)]])


def own(runner: Runner, options: argparse.Namespace) -> None:
    """Payoffs of one method, and a process with no formula for its moves, beside the built-in ones."""
    rows = []
    for name in options.rows or OWN:
        pairs = [[runner.fit(job, seed) for job in OWN[name]] for seed in range(runner.repeats)]
        rows.append(_side_by_side(name, *map(list, zip(*pairs, strict=True))))
    print_table(["contract", "built-in's width", "own", "seconds", "own", "ratio"], rows)


def busy(runner: Runner, options: argparse.Namespace) -> None:
    """A run on every core and one on a single thread, while as many other processes spin."""
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
    try:
        rows = []
        for name in options.rows or ["max_call_5"]:
            pairs = [
                [runner.on_threads(n).fit(CONTRACTS[name], seed) for n in (1, len(spinners))]
                for seed in range(runner.repeats)
            ]
            rows.append(_side_by_side(name, *map(list, zip(*pairs, strict=True))))
    finally:
        for spinner in spinners:
            spinner.kill()
    print_table(["contract", "width on one thread", "on all", "seconds", "on all", "ratio"], rows)


def steps(runner: Runner, options: argparse.Namespace) -> None:
    """A training and a valuation step on one thread, over their matrix products; a model's step, over its normals."""
    import torch

    import lightning_amer as la
    from lightning_amer.inputs import specs
    from lightning_amer.networks.valuing import play, policy_of

    def seconds(work: Callable[[], object]) -> float:
        times = []
        for _ in range(7):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
        return statistics.median(times)

    def products(model: Any, rows: int, backward: bool) -> float:
        total = 0.0
        for layer in model.pair.parameters():
            weight, inputs, outputs = (
                layer.detach()[:, 1:],
                torch.ones(layer.shape[1] - 1, rows),
                torch.ones(len(layer), rows),
            )
            pairs = [(weight, inputs), (weight.T, outputs), (outputs, inputs.T)][: 3 if backward else 1]
            total += seconds(lambda pairs=pairs: [left @ right for left, right in pairs])  # type: ignore[misc]
        return total

    torch.set_num_threads(1)
    rows = []
    for name in options.rows or ["put", "max_call_5", "max_call_100", "note_5_0.6", "g2_swaption"]:
        run = runner.fit(CONTRACTS[name])
        model = la.MethodII.load_from_checkpoint(f"{run['folder']}/checkpoints/last.ckpt")
        valuation = la.Valuation(64, 64, greeks=False, hedge=False, outcomes=False)
        contract = [specs.arguments(model)[name] for name in ("process", "payoff", "exercise")]
        short, long = (
            la.price(*contract, training=la.Training(n), valuation=valuation).seconds["training"] for n in (2, 8)
        )
        training = (long - short) / (6 * model.epoch_batches)
        with torch.no_grad():
            paths = model.solution.chunk(16_384, lean=True)
            alive = play(policy_of(model.solution), paths, torch.Generator()).steps.sum().item()
            row = seconds(lambda: play(policy_of(model.solution), paths, torch.Generator())) / alive  # noqa: B023
        multiples = training / products(model, model.batch_size, True), row * paths / products(model, paths, False)
        rows.append([name, f"{1e3 * training:.1f}", f"{multiples[0]:.0f}", f"{1e6 * row:.2f}", f"{multiples[1]:.1f}"])
    print_table(["contract", "training, ms a batch", "multiple", "valuation, µs a path and step", "multiple"], rows)
    _simulation(seconds)


def _simulation(seconds: Callable[[Callable[[], object]], float]) -> None:
    """Print what it costs to take paths through a middle step, beside drawing its normals."""
    import torch

    from lightning_amer.configuration import building
    from lightning_amer.configuration.config import Arguments
    from lightning_amer.problem.problem import Problem

    rows, generator = [], torch.Generator()
    for name in ("max_call_5", "heston", "desk_note", "libor_2f_1_11_8%"):
        problem = Problem(**building.contract(Arguments(CONTRACTS[name].arguments()).settings))
        step, paths = problem.steps // 2, problem.workload.chunk(16_384)
        state, noise = problem.start(paths), problem.draw(step, paths, generator)
        drawing = seconds(functools.partial(problem.draw, step, paths, generator))
        moving = seconds(functools.partial(problem.advance, state, step, noise))
        rows.append([name, noise.shape[1], f"{1e9 * moving / noise.numel():.1f}", f"{moving / drawing:.1f}"])
    print_table(["contract", "normals in a step", "stepping, ns a normal", "multiple"], rows)
