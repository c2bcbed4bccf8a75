"""``predict``: states in a CSV file in, values and hedges out."""

from __future__ import annotations

import math
import sys
import warnings

from lightning_amer.cli.options import DECIMAL_MARKS, CommandParser, require_not_read
from lightning_amer.inputs import files, values
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, as_csv, inert, read_table
from lightning_amer.results.checkpoint import load
from lightning_amer.risk.pricer import Pricer


def run(command: str, args: list[str]) -> int:
    """Run ``predict``, and return the exit status."""
    parser = CommandParser(command, "See docs/hedging.md.")
    parser.add_argument("--ckpt_path", required=True, help="the saved model")
    parser.add_argument("--input", required=True, help="a CSV file with a row for each state")
    parser.add_argument("--output", help="where to write; by default, standard output")
    parser.add_argument("--time", help="years or an ISO date, for a file without a time column")
    parser.add_decimal_and_allow("a class of your own that the checkpoint may import")
    options = parser.parse_args(args)
    if options.output:
        require_not_read(options.output, [options.input, options.ckpt_path])

    with warnings.catch_warnings(record=True) as cautions:
        pricer = load(options.ckpt_path, options.allow)
    for caution in cautions:
        print(f"warning: {caution.message}", file=sys.stderr)
    needed = [column_name(name) for name in pricer.columns]
    table = read_table(options.input, lambda names: sorted(set(needed) - set(names), key=needed.index), "input")
    table.require_once([*needed, "time"])
    if table.encoding == "cp1252":
        print(f"warning: {table.path} is not UTF-8, so its text is copied as Windows-1252.", file=sys.stderr)
    text = as_csv(_answers(pricer, table, options.time, DECIMAL_MARKS.get(options.decimal)))
    if not options.output:
        sys.stdout.buffer.write(text.encode())
        return 0
    try:
        files.write_text(options.output, text)
    except OSError as error:
        raise InputError("output", f"cannot write {options.output}: {error.strerror}; choose another path.") from None
    return 0


def _answers(pricer: Pricer, table: Table, time: str | None, mark: str | None) -> list[list[str]]:
    """Return the output's rows: the file's other columns, then the state as it was read, then the answers."""
    if ("time" in table.names) == (time is not None):
        raise InputError(table.path, "give the time in exactly one way: a time column, or --time.")
    names = [column_name(name) for name in pricer.columns]
    read = [*names, *(["time"] if time is None else [])]
    mark = mark or table.decimal_mark(read, "pass --decimal point or comma")
    states = list(
        zip(
            *([table.number(i, name, x, mark) for i, x in enumerate(table.column(name))] for name in names), strict=True
        )
    )
    for row, state in enumerate(states):
        if min(state[: pricer.assets], default=0) < 0:
            raise InputError(table.place(row, "spot"), "a spot cannot be negative; correct the row.")
    times = [pricer.years(time, "--time")] * len(states) if time is not None else _times(pricer, table, mark)
    answer = pricer.predict(states, times)
    if unknown := int((~answer.in_range).sum()):
        impossible = ", or cannot arise under the contract's terms" if "rights_left" in names else ""
        print(
            f"warning: {unknown} state(s) are far outside the training range{impossible}, and are left blank.",
            file=sys.stderr,
        )

    if pricer.has_shares:
        further = {name.replace("spot", "shares"): answer.shares[:, i] for i, name in enumerate(names[: pricer.assets])}
        further["cash"] = answer.cash
    else:
        further = {} if pricer.assets else {"swap_rate": pricer.swap_rate(states, times)}
    ours = ["time", *names, "value", "continuation", "exercise", *further, "in_range"]
    others = [i for i, name in enumerate(table.names) if name not in read]
    rows = [[f"input_{table.names[i]}" if table.names[i] in ours else inert(table.header[i]) for i in others] + ours]
    for k, given in enumerate(table.rows):
        known = bool(answer.in_range[k])
        cells = [inert(given[i]) for i in others] + [f"{x:.12g}" for x in (times[k], *states[k])]
        cells += [
            _amount(answer.value[k]),
            _amount(answer.continuation[k]),
            str(answer.exercise[k]).lower() if known else "",
        ]
        rows.append([*cells, *(_amount(column[k]) for column in further.values()), str(known).lower()])
    return rows


def _times(pricer: Pricer, table: Table, mark: str) -> list[float]:
    years: dict[str, float] = {}
    for row, cell in enumerate(table.column("time")):
        if cell not in years:
            is_date = values.is_date(cell) or cell.count("/") > 1  # the latter gets the message about ISO dates
            years[cell] = pricer.years(
                cell if is_date else table.number(row, "time", cell, mark), table.place(row, "time")
            )
    return [years[cell] for cell in table.column("time")]


def _amount(value: float) -> str:
    return "" if math.isnan(value) else f"{value + 0.0:.6g}"
