"""Small budgets, and ways to run the product."""

import json
import math
import multiprocessing
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch

import lightning_amer as la
from lightning_amer.cli.main import main
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.problem.problem import Problem

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
UNNAMED = {"currency": None, "underlying": None}  # a payoff's part of the market, by default
METHODS = [la.MethodI, la.MethodII]
# For a test of a model or a product, in which Method I would run no code that other tests do not.
mainly_method_two = pytest.mark.parametrize("model", [pytest.param(la.MethodI, marks=pytest.mark.slow), la.MethodII])
PUT_YAML = """\
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise: {maturity: 1.0, dates: 4}
"""
NOTE_YAML = """\
process:
  class_path: BlackScholes
  init_args: {spot: 100, rate: 0.03, volatility: 0.25, dividends: [{time: 0.5, fraction: 2%}]}
payoff:
  class_path: WorstOfNote
  init_args: {coupon: 7/4, coupon_dates: 4, knock_in: 70%, observations: 8, autocall: [null, 1.1, 105%]}
exercise: {maturity: 1.0, dates: 4, by: issuer}
"""
SWAPTION_YAML = """\
process:
  class_path: LiborMarket
  init_args: {rate: {times: [1, 3], zero_rates: [3%, 3.4%]}, frequency: 1, loadings: [0.2, 0.1]}
payoff:
  class_path: Swaption
  init_args: {strike: 3.5%, start: 1, end: 4, frequency: 1, side: payer, notional: 10000}
exercise: {maturity: 3, dates: 3}
"""
SWING_YAML = """\
process:
  class_path: MeanReverting
  init_args: {forward: {times: [0.5, 1], values: [34, 27]}, rate: 3%, mean_reversion: 4, volatility: 60%}
payoff:
  class_path: Forward
  init_args: {strike: 30}
exercise: {maturity: 1, dates: 6, rights: 3, min_rights: 2, refraction: 1/4}
"""
STORAGE_YAML = """\
process:
  class_path: MeanReverting
  init_args: {forward: {times: [0.5, 1], values: [27, 34]}, rate: 3%, mean_reversion: 4, volatility: 60%}
payoff: {class_path: Storage, capacity: 1500, injection: 500, withdrawal: 1000, inventory: 500, final: 500}
exercise: {maturity: 1, dates: 4, at_start: true}
"""
CONVERTIBLE_YAML = """\
process: {class_path: BlackScholes, spot: 100, rate: 3%, volatility: 30%}
payoff:
  class_path: Convertible
  init_args: {coupon: 3%, start: 0, end: 2, frequency: 1, conversion_ratio: 1, hazard: 2%, recovery: 40%,
    calls: [{start: 1, end: 2, price: 105}], puts: [{date: 0.5, price: 102}]}
exercise: {maturity: 2, dates: 4}
"""
TINY = ["--model.training.epochs=2", "--data.batches=3", "--data.batch_size=128", "--data.validation_paths=64"]
TINY += ["--model.valuation.paths=512", "--model.valuation.gap_paths=64", "--model.valuation.by_asset=false"]
TINY += ["--model.valuation.report=false"]  # last, so that a test can leave it out
BY_ASSET = "--model.valuation.by_asset=true"
NO_ESTIMATES = [f"--model.valuation.{name}=false" for name in ("greeks", "hedge", "outcomes")]


def put_contract(dates=4, **exercise):
    return la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, dates, **exercise)


def bounds_only(paths=16_384, gap_paths=512, **others):
    estimates = {"greeks": False, "by_asset": False, "hedge": False, "outcomes": False}
    return la.Valuation(**estimates | others, paths=paths, gap_paths=gap_paths)


def quick(process, payoff, exercise, model=la.MethodII, epochs=10, data=None, **options):
    """Return a model fitted on a budget of a second or two."""
    one = model is not la.MethodII and issubclass(model, la.MethodI)
    options = {"valuation": bounds_only(), "training": la.Training(epochs=2 if one else epochs), **options}
    return fit(model(process, payoff, exercise, **options), data or la.PathData(512, 15 if one else 30))


def paid_today(process, payoff, exercise=None):
    """Return the value, in double precision, of a contract that needs no simulation."""
    problem = Problem(process, payoff, exercise or la.Exercise(valuation_date="2027-01-04"))
    assert not problem.steps
    return problem.rewards.exercise_value(problem.start(1, dtype=torch.float64), 0).item()


def trainer(**options):
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    return lightning.Trainer(**{"accelerator": "cpu", "max_epochs": -1, **quiet, **options})


def fit(model, data=None, **options):
    with quiet_lightning():
        trainer(**options).fit(model, datamodule=data)
    return model


def assert_holds(result, truth, widest, error=0.0):
    """The truth is within 4 standard errors of the bounds, so that a change of seed rarely fails a sound product."""
    low, high = result.confidence_interval
    more = (4 - 1.96) * result.upper_bound.stderr + error
    assert low - more <= truth <= high + more
    assert high - low < widest, result  # a wide interval would pass the line above for free


def assert_covered(greeks, truths, largest_errors):
    """Each Greek is within three stated errors. The limits on the errors keep that from being free."""
    for name, truth in truths.items():
        value, error = (np.ravel(part)[0] for part in greeks[name][:2])
        assert abs(value - truth) <= 3 * error + 1e-4 * abs(truth), (name, greeks[name], truth)
        assert error <= largest_errors.get(name, math.inf), (name, greeks[name])


def assert_within_errors(values, errors, truths, largest):
    assert (np.abs(np.subtract(values, truths)) <= 3 * np.array(errors) + 1e-5).all(), (values, errors, truths)
    assert np.max(errors) < largest


def untrained(contract, **options):
    """Return the result of networks that have their random weights, and no least-squares baseline."""
    budget = {"training": la.Training(1, learning_rate=1e-9), "data": la.PathData(64, 1, validation_paths=16)}
    options = {"network": la.Network(features=False), "valuation": bounds_only(8_192, 256)} | options
    return la.price(*contract, **budget, **options)


def assert_mean(samples, expected, bias=0.0):
    samples = samples.double()
    stderr = samples.std(0) / math.sqrt(len(samples))
    assert ((samples.mean(0) - expected).abs() <= 4.5 * stderr + bias).all(), (samples.mean(0), expected, stderr)


def generator(seed=0):
    return torch.Generator().manual_seed(seed)


def command(*args):
    return [sys.executable, "-m", "lightning_amer", *map(str, args)]


def run(*args, cwd):
    """Run the command line in a process of its own."""
    return subprocess.run(command(*args), cwd=cwd, capture_output=True, text=True, timeout=600)


def forked(function, *args, cwd, output="output.txt"):
    """Start ``function`` in a process of its own, which saves the imports. Its output goes to ``cwd/output.txt``."""

    def child():
        os.chdir(cwd)
        sys.path.insert(0, str(cwd))
        for path in Path(cwd).glob("*.py"):  # another test may have imported a module of the same name
            sys.modules.pop(path.stem, None)
        sys.stdout = sys.stderr = open(output, "w", buffering=1, encoding="utf-8")  # noqa: SIM115
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
        sys.exit(function(*args))

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    return process


def output_of(process, cwd, status=0):
    """Wait for what :func:`forked` started, and return what it printed."""
    process.join(600)
    output = (Path(cwd) / "output.txt").read_text("utf-8")
    assert process.exitcode == status, output
    return output


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return str(listener.getsockname()[1])


def on_two_ranks(*args, cwd, status=0):
    """Run the command line on two ranks that a launcher has started, and return their output.

    They are forked, which saves the imports. The tests of the launchers themselves start real processes.
    """
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "NODE_RANK": "0", "WORLD_SIZE": "2"}

    def as_rank(rank):
        os.environ.update(meeting, LOCAL_RANK=str(rank))
        return call(*args, "--trainer.devices=2")

    ranks = [forked(as_rank, rank, cwd=cwd, output=f"rank_{rank}.txt") for rank in (0, 1)]
    for process in ranks:
        process.join(180)
    output = "".join((Path(cwd) / f"rank_{rank}.txt").read_text("utf-8") for rank in (0, 1))
    assert ranks[0].exitcode == status and ranks[1].exitcode in (0, status), output
    return output


def call(*args):
    """Run the command line in this process."""
    return main([str(arg) for arg in args])


def read_result(folder, version=0):
    return json.loads((Path(folder) / "lightning_logs" / f"version_{version}" / "result.json").read_text())


def figures_of(result):
    """Return the part of a result.json that a seed fixes."""
    return {key: value for key, value in result.items() if key != "seconds"}


def shell_lines(page):
    """Return the words of each line that a page of the manual gives for the shell."""
    text = "".join(re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE))
    return [words for line in text.replace("\\\n", "").splitlines() if (words := shlex.split(line, comments=True))]
