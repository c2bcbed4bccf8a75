"""``predict``: states in a CSV file in, values and hedges out."""

from __future__ import annotations

import collections
import contextlib
import functools
import math
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np

from lightning_amer.cli.options import DECIMAL_MARKS, CommandParser
from lightning_amer.configuration.config import parse_yaml
from lightning_amer.inputs import files, values
from lightning_amer.inputs.account import accounted
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.dates import LocalDates, is_local
from lightning_amer.inputs.errors import InputError, OutputError
from lightning_amer.inputs.outputs import require_folder, require_not_read
from lightning_amer.inputs.table import FLAGS, Table, TableSource, as_csv, decimal_mark, headings_of, inert
from lightning_amer.inputs.table_files import TableFile, TableShape, opened_table
from lightning_amer.portfolio.book.positions import NAMES
from lightning_amer.results.checkpoint import load
from lightning_amer.risk.pricer import Pricer, has_modes, has_other_actions, has_positive_spots, with_spots_named
from lightning_amer.runtime import activity
from lightning_amer.runtime.display import Display


def run(command: str, args: list[str]) -> int:
    """Run ``predict``, and return the exit status."""
    parser = CommandParser(command, "See docs/guides/hedging.md.")
    parser.add_argument("--ckpt_path", required=True, help="the saved model")
    parser.add_argument("--input", required=True, help="a CSV file or a workbook, with a row for each state")
    parser.add_argument("--output", help="where to write; by default, standard output")
    parser.add_argument("--time", help="years or an ISO date, for a file without a time column")
    parser.add_argument("--sheet", help="the sheet of a workbook that has several")
    parser.add_argument("--ignore", help="the headings of columns that are only to be copied, as in [desk, book]")
    parser.add_decimal_and_allow("a class of your own that the checkpoint may import")
    options = parser.parse_args(args)
    if options.output:
        require_not_read(options.output, [options.input, options.ckpt_path])
        require_folder(options.output)

    with warnings.catch_warnings(record=True) as cautions:
        pricer = load(options.ckpt_path, options.allow)
    for caution in cautions:
        print(f"warning: {caution.message}", file=sys.stderr)
    needed = [column_name(name) for name in pricer.columns]

    def lacking(names: list[str]) -> list[str]:
        present = set(with_spots_named(names, pricer))
        return [name for name in needed if name not in present]

    ignore = headings_of(options.ignore and parse_yaml(options.ignore, "--ignore", "trades.ignore"), "--ignore")
    source = TableSource(options.input, "input", options.sheet, ignore, setting=FLAGS)
    with opened_table(source, TableShape(lacking), math.inf) as file:
        if file.encoding == "cp1252":
            print(f"warning: {source.path} is not UTF-8, so its text is copied as Windows-1252.", file=sys.stderr)
        with _output(options.output) as output, contextlib.closing(Display()):
            unknown = _answer_all(pricer, file, options.time, DECIMAL_MARKS.get(options.decimal), output)
    if unknown:
        impossible = ", or cannot arise under the contract's terms" * has_modes(pricer)
        print(
            f"warning: {unknown:,} state(s) are far outside the training range{impossible}, and are left blank.",
            file=sys.stderr,
        )
    return 0


@contextlib.contextmanager
def _output(path: str | None) -> Iterator[IO[bytes]]:
    """Yield a scratch file that becomes the output only once it is whole, so that a bad row leaves no half of one."""
    if not path:
        with tempfile.TemporaryFile() as held:
            yield held
            held.seek(0)
            if hasattr(sys.stdout, "buffer"):
                shutil.copyfileobj(held, sys.stdout.buffer)
            else:  # as in a notebook
                sys.stdout.writelines(line.decode() for line in held)
        return
    try:
        with files.replacing(path) as scratch, scratch.open("wb") as file:
            yield file
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}.") from None


def _answer_all(pricer: Pricer, file: TableFile, time: str | None, mark: str | None, output: IO[bytes]) -> int:
    """Write the answers a block at a time, and return how many states were out of range."""
    if ("time" in file.source.names(file.header)) == (time is not None):
        raise InputError(file.source.path, "give the time in exactly one way: a time column, or --time.")
    read, lines = [*map(column_name, pricer.columns), *(["time"] if time is None else [])], file.count_lines()

    def blocks(stage: str) -> Iterator[Table]:
        progress = activity.begin(activity.Activity(stage, lines))
        for table in file.blocks():
            table.names = with_spots_named(table.names, pricer)
            table.require_once(read)
            yield table
            progress.done = table.lines[-1]

    def checked() -> Iterator[Table]:
        for table in blocks("checking the rows"):
            written.update(filter(is_local, set(table.column("time"))) if time is None else ())
            yield table

    written: set[str] = set()
    tables = checked()
    mark = mark or decimal_mark(tables, read, "pass --decimal point or comma")
    collections.deque(tables, maxlen=0)  # the dates are needed even if the mark was given
    dates = LocalDates(written)
    unknown = done = 0
    for table in blocks("answering"):
        try:
            columns = _answers(pricer, table, time, mark, dates)
        except InputError as error:  # the model counts states from the start of the block
            problem = re.sub(r"^state (\d+)", lambda found: f"state {int(found[1]) + done}", error.problem)  # noqa: B023
            raise InputError(error.field, problem) from None
        others = [i for i, name in enumerate(table.names) if name not in read]
        if not done:
            _, account = accounted(table, functools.partial(_use_columns, read))
            for warning in account.warnings:
                print(f"warning: {warning}", file=sys.stderr)
            ours, own = set(map(column_name, columns)), [*map(column_name, table.header)]
            copied = [f"input_{own[i]}" if own[i] in ours else inert(table.header[i]) for i in others]
            output.write(as_csv([[*copied, *columns]]).encode())
        copies = ([inert(row[i]) for row in table.rows] for i in others)
        output.write(as_csv(zip(*copies, *columns.values(), strict=True)).encode())
        unknown, done = unknown + columns["in_range"].count("false"), done + len(table.rows)
    return unknown


def _use_columns(read: list[str], table: Table) -> None:
    for name in read:
        table.use(name, name)
    for name in [name for name in NAMES if name in table.names][:1]:
        table.use(name, "the row's name")


def _answers(pricer: Pricer, table: Table, time: str | None, mark: str, dates: LocalDates) -> dict[str, list[str]]:
    """Return the output's own columns by heading: the state as it was read, and then the answers."""
    names = [column_name(name) for name in pricer.columns]
    states = np.array([[table.number(i, name, x, mark) for i, x in enumerate(table.column(name))] for name in names]).T
    if has_positive_spots(pricer) and (negative := (states[:, : pricer.assets] < 0).any(1)).any():
        raise InputError(table.place(int(negative.argmax()), "spot"), "a spot cannot be negative; correct the row.")
    times = [pricer.years(time, "--time")] * len(states) if time is not None else _times(pricer, table, mark, dates)
    answer = pricer.predict(states, times)

    names[: pricer.assets] = pricer.columns[: pricer.assets]  # an asset's name keeps its case
    read = dict(zip(["time", *names], [times, *states.T.tolist()], strict=True))
    if pricer.has_shares:
        spots = names[: pricer.assets]
        further = {name.replace("spot", "shares", 1): answer.shares[:, i] for i, name in enumerate(spots)}
        further["cash"] = answer.cash
    else:
        further = {} if pricer.assets else {"swap_rate": pricer.swap_rate(states, times)}
    decisions = {}
    if has_other_actions(pricer):
        decisions["action"] = [*map(inert, pricer.action(states, times).tolist())]
    if pricer.has_volumes:
        decisions["volume"] = ["" if math.isnan(x) else f"{x:.12g}" for x in pricer.volume(states, times).tolist()]
    return {
        **{name: [f"{x:.12g}" for x in column] for name, column in read.items()},
        "value": _amounts(answer.value),
        "continuation": _amounts(answer.continuation),
        "exercise": np.where(answer.in_range, np.where(answer.exercise, "true", "false"), "").tolist(),
        **decisions,
        **{name: _amounts(column) for name, column in further.items()},
        "in_range": np.where(answer.in_range, "true", "false").tolist(),
    }


def _times(pricer: Pricer, table: Table, mark: str, dates: LocalDates) -> list[float]:
    years: dict[str, float] = {}
    for row, cell in enumerate(table.column("time")):
        if cell not in years:
            place = table.place(row, "time")
            time = dates.in_iso(cell, place)
            years[cell] = pricer.years(time if values.is_date(time) else table.number(row, "time", cell, mark), place)
    return [years[cell] for cell in table.column("time")]


def _amounts(column: np.ndarray) -> list[str]:
    return ["" if math.isnan(value) else f"{value + 0.0:.6g}" for value in column.tolist()]
