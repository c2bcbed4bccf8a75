"""Whole-process time, peak memory and width. Run it with nothing else on the machine.

Large libraries are imported only where needed, because a child's peak memory counts from its parent's.
"""

from __future__ import annotations

import argparse
import json
import statistics
import sys
from typing import Any

from benchmarks import (
    decision_cases,
    hedging,
    large_input,
    note_cases,
    research_cases,
    speed,
    swaption_cases,
    swing_cases,
    times_to_width,
)
from benchmarks.published import BECKER, REFERENCES, max_call
from benchmarks.runs import BOUNDS_ONLY, Job, Runner, measure, print_table, width

COST = ["seconds", "MB"]
UNTUNED = note_cases.UNTUNED | swaption_cases.UNTUNED | swing_cases.UNTUNED
LARGE = {
    **{
        f"max_call_{d}": (max_call(d).but({"model.tolerance": round((b - a) / 10.5, 3)}), (a, b))
        for d, (a, b) in BECKER.items()
        if d >= 20
    },
    "unlike_100": (
        max_call(100).but({"process.volatility": [0.1 + (i + 1) / 200 for i in range(100)], "model.tolerance": 0.5}),
        (302.090, 303.441),
    ),
    "correlated_50": (max_call(50).but({"process.correlation": 0.5}), None),
}
AMERICAN = {
    "put": (Job("american"), "4.48667"),
    "dividend_call": (
        Job("put", {"payoff": "Call", "payoff.strike": 100, "process.spot": 100, "process.rate": 0,
                    "process.dividends": [{"time": 182 / 365, "amount": 20}], "exercise.maturity": 366 / 365,
                    "exercise.dates": 12, "exercise.american": True}),
        "5.6666",
    ),
    "max_call_5": (max_call(5).but({"exercise.american": True, "model.tolerance": 0.15}), ""),
}  # fmt: skip


def cost(runs: list[dict[str, Any]]) -> list[str]:
    return [
        f"{statistics.median(run[key] for run in runs):.{digits}f}" for key, digits in (("wall", 1), ("megabytes", 0))
    ]


def interval(run: dict[str, Any]) -> str:
    low, high = run["confidence_interval"]
    digits = 6 if high < 1 else 4
    return f"[{low:.{digits}f}, {high:.{digits}f}]"


def worst(runs: list[dict[str, Any]]) -> list[str]:
    """Return the first seed's interval, and the largest width and non-nested gap over the seeds."""
    return [interval(runs[0]), f"{max(map(width, runs)):.2g}", f"{max(r['nonnested_gap']['value'] for r in runs):.2g}"]


def against(runner: Runner, cases: dict[str, Any], names: list[str] | None) -> None:
    rows, names = [], names or list(cases)
    for name, runs in zip(names, runner.fit_all(cases[name][0] for name in names), strict=True):
        truth, verdict = cases[name][1], ["", ""]
        if truth:
            agree = sum(
                r["confidence_interval"][0] <= truth[1] and r["confidence_interval"][1] >= truth[0] for r in runs
            )
            close = truth[1] - truth[0] < 0.002
            verdict = [
                f"{sum(truth) / 2:.7g}" if close else f"[{truth[0]:.3f}, {truth[1]:.3f}]",
                f"{agree} of {len(runs)}",
            ]
        share = f"{max(width(run) / run['price'] for run in runs):.3%}" if runs[0]["price"] else ""
        rows.append([name, *verdict, *worst(runs), share, *cost(runs)])
    print_table(["contract", "reference", "agree", "interval", "width", "non-nested gap", "width / price", *COST], rows)


def references(runner: Runner, options: argparse.Namespace) -> None:
    """Contract-only configs against known values."""
    against(runner, REFERENCES, options.rows)


def assets(runner: Runner, options: argparse.Namespace) -> None:
    """Up to 500 assets, against the published intervals."""
    against(runner, LARGE, options.rows)


def notes(runner: Runner, options: argparse.Namespace) -> None:
    """Notes and a knock-out option to a tolerance, against published and grid values."""
    against(runner, note_cases.KNOWN, options.rows)


def swaptions(runner: Runner, options: argparse.Namespace) -> None:
    """Swaptions to a tolerance, against published and grid values."""
    against(runner, swaption_cases.KNOWN, options.rows)


def swing(runner: Runner, options: argparse.Namespace) -> None:
    """Contracts with several rights, against grid values where there are any."""
    against(runner, swing_cases.KNOWN, options.rows)


def decisions(runner: Runner, options: argparse.Namespace) -> None:
    """Storage, take-or-pay, a convertible and a put that its writer may cancel, to a tolerance."""
    against(runner, decision_cases.KNOWN, options.rows)


def research(runner: Runner, options: argparse.Namespace) -> None:
    """Models with memory, unequal rates and Heston on several assets, against published and grid values."""
    against(runner, research_cases.KNOWN, options.rows)


def untuned(runner: Runner, options: argparse.Namespace) -> None:
    """Other notes (on a notional of 100), swaptions (of 10,000) and swing contracts, with no tolerance."""
    names = options.rows or list(UNTUNED)
    results = runner.fit_all(UNTUNED[name] for name in names)
    rows = [[name, *worst(runs), *cost(runs)] for name, runs in zip(names, results, strict=True)]
    print_table(["contract", "interval", "width", "non-nested gap", *COST], rows)


def uncontrolled(runner: Runner, options: argparse.Namespace) -> None:
    """Confirm a lower bound as the plain mean of the policy's rewards, with no control variate."""
    import torch

    from lightning_amer.networks.valuing import play, policy_of
    from lightning_amer.results import checkpoint

    run = runner.fit(LARGE["max_call_100"][0])
    solution = checkpoint.restore(checkpoint.read(f"{run['folder']}/checkpoints/last.ckpt"), allow=())
    draw = torch.Generator().manual_seed(0)
    rewards = torch.cat([play(policy_of(solution), 8_000, draw).reward for _ in range(50)])
    plain = f"{rewards.mean():.3f} ± {rewards.std() / len(rewards) ** 0.5:.3f}"
    print_table(["controlled", "plain"], [["{value:.3f} ± {stderr:.3f}".format(**run["lower_bound"]), plain]])


def scaling(runner: Runner, options: argparse.Namespace) -> None:
    """Ten times the dates, and ten times the paths."""
    cases = {f"{n} dates, tolerance 0.002": {"exercise.dates": n, "model.tolerance": 0.002} for n in (50, 500)}
    cases |= {f"{n:,} paths": {"model.valuation.paths": n, "model.training.epochs": 4} for n in (200_000, 2_000_000)}
    results = runner.fit_all(Job("put", flags) for flags in cases.values())
    print_table(
        ["put", "interval", "width", "non-nested gap", *COST],
        [[name, *worst(runs), *cost(runs)] for name, runs in zip(cases, results, strict=True)],
    )


def american(runner: Runner, options: argparse.Namespace) -> None:
    """Certified intervals for continuous exercise."""
    rows, names = [], options.rows or list(AMERICAN)
    for name, runs in zip(names, runner.fit_all(AMERICAN[name][0] for name in names), strict=True):
        found = [run["american"] for run in runs]
        (low, high), widest = found[0]["interval"], max(one["interval"][1] - one["interval"][0] for one in found)
        estimate = "{estimate:.4f} ± {uncertainty:.4f}".format(**found[0])
        rows.append([name, AMERICAN[name][1], f"[{low:.4f}, {high:.4f}]", f"{widest:.2g}", estimate, *cost(runs)])
    print_table(["contract", "true value", "interval", "width", "estimate", *COST], rows)


def compare(runner: Runner, options: argparse.Namespace) -> None:
    """Our defaults, the paper's settings and QuantLib, side by side."""
    rows = []
    for name in options.rows or ["put", "max_call_5"]:
        job = REFERENCES[name][0]
        paper = Job(f"paper/{job.config}_method_ii", job.flags | BOUNDS_ONLY)
        if job.config == "max_call":  # cut down, to keep the run to minutes on a CPU
            paper = paper.but({"model.substeps": 1, "model.training.epochs": 10})
        ours, theirs = runner.fit_all([job, paper])
        for label, runs in (("our defaults", ours), ("the paper's settings, Method II", theirs)):
            rows.append([name, label, interval(runs[0]), f"{width(runs[0]):.2g}", *cost(runs)])
        for engine in ("longstaff_schwartz", "finite_differences")[: 2 if name == "put" else 1]:
            run = measure([sys.executable, "-m", "oracles.quantlib_engines", job.config, engine])
            value, error = json.loads(run["output"])
            found = f"{value:.4f} ± {error:.4f}, {ours[0]['price'] - value:.4f} short" if error else f"{value:.5f}"
            rows.append(
                [name, f"QuantLib, {engine.replace('_', ' ')}", found, "no upper bound" if error else "", *cost([run])]
            )
    print_table(["contract", "pricer", "result", "width", *COST], rows)


def curve(runner: Runner, options: argparse.Namespace) -> None:
    """Plot width against time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="seconds, whole process", ylabel="width / price", yscale="log")
    for name in ("put", "max_call_5"):
        job, shares = speed.TARGETS[name], (8, 2, 1, 0.5)
        wanted = job.flags["model.tolerance"]
        runs = [seeds[0] for seeds in runner.fit_all(job.but({"model.tolerance": wanted * x}) for x in shares)]
        axes.plot([run["wall"] for run in runs], [width(run) / run["price"] for run in runs], "o-", label=name)
    axes.set_xlim(left=0)
    axes.legend()
    figure.savefig(runner.folder / "width_against_time.png", dpi=80)
    print(f"wrote width_against_time.png in {runner.folder}")


def main() -> None:
    products = references, assets, notes, swaptions, swing, decisions, research, untuned
    timings = speed.beside, speed.basis_point, speed.desk_note, speed.own, speed.busy, speed.steps
    widths = times_to_width.desk, times_to_width.narrower, times_to_width.accuracy, times_to_width.gpu
    sizes = scaling, large_input.long_files, large_input.oversize, large_input.large, large_input.method_one_memory
    others = uncontrolled, american, hedging.greeks, hedging.hedges, curve
    studies = {study.__name__: study for study in (compare, *timings, *widths, *products, *sizes, *others)}
    parser = argparse.ArgumentParser(
        sys.argv[0],
        description=__doc__,
        epilog="See also coverage, daily, portfolio, constants, term_sheets, lives, solving and fuzz.",
    )
    described = " ".join(f"{name}: {study.__doc__}" for name, study in studies.items())
    parser.add_argument("study", nargs="?", default="compare", choices=studies, help=described)
    parser.add_argument("--rows", nargs="+", help="some of the study's contracts, by the names that it prints")
    parser.add_argument("--commit", help="the earlier commit that beside, desk and narrower time")
    Runner.add_options(parser)
    options = parser.parse_args()
    known: dict[str, Any] = {"compare": ["put", "max_call_5"], "references": REFERENCES, "assets": LARGE}
    known |= {"american": AMERICAN, "notes": note_cases.KNOWN, "swaptions": swaption_cases.KNOWN}
    known |= {"swing": swing_cases.KNOWN, "untuned": UNTUNED, "basis_point": speed.PRICES, "own": speed.OWN}
    known |= dict.fromkeys(("beside", "busy", "steps"), speed.CONTRACTS) | {"large": large_input.CONTRACTS}
    known |= {"decisions": decision_cases.KNOWN, "research": research_cases.KNOWN}
    known |= {"desk": times_to_width.DESK, "gpu": times_to_width.ON_A_GPU}
    if unknown := set(options.rows or []) - set(choices := known.get(options.study, [])):
        parser.error(
            f"unknown rows {', '.join(unknown)}; {options.study} has: {', '.join(choices) or 'none to choose'}"
        )
    studies[options.study](Runner(options), options)
