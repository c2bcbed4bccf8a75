"""The studies of large input: long files, and contracts with very many assets or dates."""

from __future__ import annotations

import argparse
import random
import sys
import tempfile
from pathlib import Path

import openpyxl

from benchmarks.published import max_call
from benchmarks.runs import BOUNDS_ONLY, Job, Runner, measure, print_table, width

ROWS = 400_000, 4_000_000
OVERSIZE = 2_000_000
REFUSAL = """
import sys, time
from lightning_amer import BlackScholes, InputError
started = time.perf_counter()
try:
    BlackScholes(100, sys.argv[1], 0.2)
except InputError:
    print(time.perf_counter() - started)
"""
CONTRACTS = {
    "max_call_500_correlated": max_call(500).but({"process.correlation": 0.3}),
    "put_2000_dates": Job("put", {"exercise.dates": 2_000}),
    "put_20000_dates": Job("put", {"exercise.dates": 20_000}),
    "gas_999_of_1000": Job("swing", {"exercise.dates": 1_000, "exercise.rights": 999, "exercise.min_rights": 500}),
}


def long_files(runner: Runner, options: argparse.Namespace) -> None:
    """predict on the put, for a file of states and one ten times as long."""
    model, draw, table = Path(runner.fit(Job("put"))["folder"], "checkpoints", "last.ckpt"), random.Random(0), []
    with tempfile.TemporaryDirectory() as folder:
        states = Path(folder, "states.csv")
        command = [sys.executable, "-m", "lightning_amer", "predict", f"--ckpt_path={model}", f"--input={states}"]
        for rows in ROWS:
            with states.open("w") as file:
                print("trade,time,spot", file=file)
                file.writelines(
                    f"T{i:08},{draw.randrange(100) / 100},{draw.uniform(30, 45):.7f}\n" for i in range(rows)
                )
            run = measure([*command, f"--output={folder}/answers.csv"], runner.threads)
            size = states.stat().st_size / 1e6
            table.append([f"{rows:,}", f"{size:.0f}", f"{run['wall']:.1f}", f"{run['megabytes']:.0f}"])
    print_table(["rows", "file, MB", "seconds", "MB"], table)


def oversize(runner: Runner, options: argparse.Namespace) -> None:
    """How soon a file beyond the limits is refused, after the imports, and the whole process's peak memory."""
    writers = {
        "curve.csv": ("a curve of 2,000,000 rows", _write_long_curve),
        "history.csv": ("2,000,000 rows of date, tenor and rate", _write_long_history),
        "wide.csv": ("a header of 2,000,000 columns", _write_wide_header),
        "corners.xlsx": ("a workbook with cells at XFD1 and A1048576", _write_corners),
        "curve.xlsx": ("a workbook with a curve of 200,000 rows", _write_long_sheet),
    }
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (words, write) in writers.items():
            write(Path(folder, name))
            run = measure([sys.executable, "-c", REFUSAL, str(Path(folder, name))], runner.threads)
            table.append([words, f"{float(run['output']):.2f}", f"{run['megabytes']:.0f}"])
    print_table(["file", "seconds", "MB"], table)


def _write_long_curve(path: Path) -> None:
    with path.open("w") as file:
        print("time,zero_rate", file=file)
        file.writelines(f"{(row + 1) / 1e5},0.03\n" for row in range(OVERSIZE))


def _write_long_history(path: Path) -> None:
    with path.open("w") as file:
        print("date,tenor,zero_rate", file=file)
        file.writelines(f"2027-01-04,{row % 1_000 + 1}D,0.03\n" for row in range(OVERSIZE))


def _write_wide_header(path: Path) -> None:
    path.write_text("time,zero_rate" + ",x" * OVERSIZE + "\n1,0.03\n")


def _write_corners(path: Path) -> None:
    book = openpyxl.Workbook()
    sheet = book.create_sheet()
    sheet["XFD1"] = sheet["A1048576"] = "x"
    book.save(path)


def _write_long_sheet(path: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "zero_rate"])
    for row in range(OVERSIZE // 10):
        sheet.append([(row + 1) / 1e4, 0.03])
    book.save(path)


def large(runner: Runner, options: argparse.Namespace) -> None:
    """Contracts at or near the limits on assets, dates and modes, with no tolerance. It takes hours."""
    names = options.rows or list(CONTRACTS)
    rows = [
        [name, f"{width(run) / run['price']:.3%}", f"{run['wall']:.0f}", f"{run['megabytes']:.0f}"]
        for name, (run, *_) in zip(names, runner.fit_all(CONTRACTS[name] for name in names), strict=True)
    ]
    print_table(["contract", "width / price", "seconds", "MB"], rows)


def method_one_memory(runner: Runner, options: argparse.Namespace) -> None:
    """Method I's peak memory on the paper's largest case: a million paths of 288 steps and 10 assets.

    It holds the most once it has walked back from one stored state to the next, so the run is cut short after that.
    """
    short = {"model.training.epochs": 1, "trainer.max_epochs": 40, "data.batches": 1}
    few = {"model.valuation.paths": 1_024, "model.valuation.gap_paths": 1_024}
    run = runner.fit(Job("paper/max_call_method_i", {"process.assets": 10, **short, **few, **BOUNDS_ONLY}))
    print_table(["epochs", "MB"], [[run["training"]["epochs"], f"{run['megabytes']:.0f}"]])
