"""The paper's results: its tables of prices, its hedging errors, the shapes of its functions and its appendices."""

from __future__ import annotations

import argparse

import numpy as np
import torch
from benchmarks.published import PAPER, exact_value
from benchmarks.runs import BOUNDS_ONLY, Runner, print_table
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import lightning_amer
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of
from paper.budgets import setting
from paper.reading import Run, checkpoint_of, logged, save, solution_of, spread

HEDGING_ERRORS = {"put": (0.05165, 0.04367), "max_call_5_100": (0.9612, 0.9616)}  # the paper's S.D., total and worst
BLOCK = 5_000  # paths that are simulated at once


def table(runner: Runner, options: argparse.Namespace) -> None:
    """The prices of the put, the max-calls, the product puts and the Heston put, with the paths that trained them."""
    cases = [(name, method) for name in options.rows or options.budget.rows for method in options.methods]
    if options.settings == "paper":
        jobs = [options.budget.job(name, method) for name, method in cases]
    else:
        jobs = [PAPER[name].job.but({"model": f"Method{method}", **BOUNDS_ONLY}) for name, method in cases]
    last = "training paths" if options.settings == "paper" else "width"
    rows = []
    for (name, method), job, runs in zip(cases, jobs, runner.fit_all(jobs), strict=True):
        low, high = PAPER[name].first if method == "I" else PAPER[name].second
        exact, digits = exact_value(PAPER[name].job), ".6f" if low < 1 else ".4f"
        ours = [spread(runs, "lower", digits), spread(runs, "upper", digits), spread(runs, "non-nested gap", ".2g")]
        if options.settings == "paper":
            rows_an_epoch = (setting(job, "data.batches") or 0) * setting(job, "data.batch_size")
            ours.append(f"{setting(job, 'data.paths') or _fresh_paths(runs[0], rows_an_epoch):,}")
        else:
            ours.append(spread(runs, "width", ".2g"))
        theirs = [f"{low:.4f}", f"{high:.4f}", f"{high - low:.4f}", "" if exact is None else f"{exact:{digits}}"]
        rows.append([name, method, *ours, spread(runs, "seconds", ".0f"), *theirs])
    measures = ["lower", "upper", "non-nested gap", last, "seconds"]
    print_table(["contract", "method", *measures, "paper's lower", "upper", "gap", "exact"], rows)


def _fresh_paths(run: Run, rows_an_epoch: int) -> int:
    """Return about how many paths Method II drew. A row is one step of one path."""
    steps = run["contract"]["exercise"]["dates"] * run["model"]["init_args"]["substeps"]
    return run["training"]["epochs"] * rows_an_epoch // steps


@torch.no_grad()
def hedging(runner: Runner, options: argparse.Namespace) -> None:
    """The total and the worst hedging errors of Method I. As in the paper, the hedge is the whole martingale."""
    figure, rows = Figure(figsize=(9, 3.6), layout="constrained"), []
    runs = runner.fit_all(options.budget.job(name, "I") for name in HEDGING_ERRORS)
    for axes, (name, theirs), (run, *_) in zip(figure.subplots(1, 2), HEDGING_ERRORS.items(), runs, strict=True):
        solution, generator = solution_of(run), Streams(0).generator(Purpose.HEDGE)
        blocks = (nonnested_bounds(solution, BLOCK, generator) for _ in range(options.budget.paths // BLOCK))
        values = torch.cat([*map(torch.stack, blocks)], 1)
        errors = run["lower_bound"]["value"] - values
        for kind, error, deviation in zip(("total", "worst"), errors, theirs, strict=True):
            rows.append([name, kind, f"{error.mean():.2g}", f"{error.std():.3g}", deviation])
            reach = 4 * errors[0].std().item()
            axes.hist(error.numpy(), bins=100, range=(-reach, reach), alpha=0.5, label=f"{kind} error")
        axes.set(title=name, xlabel="hedging error")
        axes.legend()
    print_table(["contract", "error", "mean", "S.D.", "paper's S.D."], rows)
    save(figure, runner, "hedging")


@torch.no_grad()
def variance_reduction(runner: Runner, options: argparse.Namespace) -> None:
    """The first appendix proves that the martingale is a control variate for the lower bound. This measures it."""
    names, rows = options.rows or options.budget.rows, []
    for name, (run, *_) in zip(names, runner.fit_all(options.budget.job(name, "I") for name in names), strict=True):
        outcome = play(policy_of(solution_of(run)), options.budget.paths, Streams(0).generator(Purpose.HEDGE))
        plain, controlled = outcome.reward.std().item(), outcome.controlled.std().item()
        rows.append([name, f"{plain:.3g}", f"{controlled:.3g}", f"{(plain / controlled) ** 2:.0f}"])
    print_table(["contract", "S.D. of the payoff", "less the martingale", "ratio of the variances"], rows)


def warm_start(runner: Runner, options: argparse.Namespace) -> None:
    """The second appendix: Method I on the put, from random weights at each step or from those of the step after it."""
    jobs = options.budget.job("put", "I", {"model.warm_start": False}), options.budget.job("put", "I")
    figure, rows = Figure(figsize=(7, 3.6), layout="constrained"), []
    axes = figure.add_subplot(xlabel="step", ylabel="epochs until the loss stalls")
    for start, runs, theirs in zip(("random", "warm"), runner.fit_all(jobs), (0.0151, 0.0108), strict=True):
        axes.plot(logged(runs[0], "step/index")[1], logged(runs[0], "step/epochs")[1], label=f"{start} start")
        measures = spread(runs, "lower", ".4f"), spread(runs, "non-nested gap", ".3g"), spread(runs, "seconds", ".0f")
        rows.append([start, *measures, runs[0]["training"]["epochs"], theirs])
    axes.legend()
    print_table(["start", "lower", "gap", "seconds", "epochs", "paper's gap"], rows)
    save(figure, runner, "warm_start")


def functions(runner: Runner, options: argparse.Namespace) -> None:
    """The put's continuation value, martingale coefficient and hedge ratio at each step, from Method I."""
    ours = PAPER["put"].job.but({"model": "MethodI", **BOUNDS_ONLY})
    run = runner.fit(options.budget.job("put", "I") if options.settings == "paper" else ours)
    model, spots = lightning_amer.load(checkpoint_of(run)), np.linspace(22, 60, 300)
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    colours, panels = ScalarMappable(Normalize(0, 50), colormaps["viridis"]), figure.subplots(1, 3)
    for step in range(50):
        answer = model.predict(spots, step / 50)
        ratio = answer.shares[:, 0]
        for axes, curve in zip(panels, (answer.continuation, ratio * 0.2 * spots, ratio), strict=True):
            axes.plot(spots, curve, color=colours.cmap(step / 50), linewidth=0.7)
    titles = "Phi, the continuation value", "Psi, the coefficient of dW", "Hedge ratio"
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel="spot")
    figure.colorbar(colours, ax=panels, label="step")
    save(figure, runner, "functions")
