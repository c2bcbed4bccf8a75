"""``book``: trades in a CSV file in, certified prices and their sums out. Lightning shares out the work."""

from __future__ import annotations

import sys

from lightning_amer.cli import book_flags
from lightning_amer.cli.options import DECIMAL_MARKS, warn
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.portfolio.book.output import Ended, Priced
from lightning_amer.portfolio.book.run import BookRun
from lightning_amer.portfolio.book.scenario_file import read_scenarios
from lightning_amer.portfolio.book.trades import SHOWN_ROWS, read_book
from lightning_amer.results.number_texts import interval_text


def run(command: str, args: list[str]) -> int:
    """Run ``book``, and return the exit status: 1 if any trade has no price or solution, or any scenario no change."""
    parser = book_flags.parser_of(command, "daily.md")
    parser.add_argument("--start_from", help="an earlier book's output, or a checkpoint")
    parser.add_argument("--scenarios", help="a CSV file, each row of which is a named change of the markets")
    parser.add_argument("--explain", action="store_true", help="take apart the change since the book of --start_from")
    options, arguments = book_flags.parse(parser, args)
    settings, mark = arguments.settings, DECIMAL_MARKS.get(options.decimal)
    start_from = settings["model"].pop("start_from", None)
    book = read_book(options.input, settings, arguments.flagged, mark)
    scenarios = read_scenarios(options.scenarios, settings, mark) if options.scenarios else None
    inputs = [options.input, *options.config, *filter(None, [options.scenarios])]
    with quiet_lightning():
        work = BookRun(book, options.output, options.start_from or start_from, scenarios, options.explain, inputs)
        known = len(work.warnings)
        if work.trainer.is_global_zero:
            warn([*work.warnings, *book.row_warnings()])
        work.complete()
    if not work.trainer.is_global_zero:
        return 0
    warn(work.warnings[known:][:SHOWN_ROWS])
    if (output := work.write()) != options.output:
        warn([f"no row has a price, so {options.output} is left as an earlier run wrote it."])
    return _summarise(work, output)


def _summarise(work: BookRun, output: str) -> int:
    """Say how the book went, and return the exit status."""
    book, outcomes = work.book, work.outcomes
    errors = [(line, each) for line, each in zip(book.table.lines, outcomes, strict=True) if isinstance(each, str)]
    unsolved = [
        (book.table.lines[row], f"solve: {each['error']}") for row, each in work.solved.items() if "error" in each
    ]
    for line, error in [*errors, *unsolved][:SHOWN_ROWS]:
        place = "" if error.startswith(book.table.path) else f"{book.table.path}, line {line}: "
        print(f"error: {place}{error}", file=sys.stderr)
    withheld = [row for row in work.tables.get("scenarios", []) if row["trade"] is None and row["withheld"]]
    for row in withheld[: SHOWN_ROWS * (not errors)]:
        print(f"error: scenario {row['scenario']}, {row['withheld']}", file=sys.stderr)
    priced = {row: each for row, each in enumerate(outcomes) if isinstance(each, Priced)}
    warned = sum(bool(each.result.warnings or row in book.checks.by_row) for row, each in priced.items())
    ended = sum(isinstance(each, Ended) for each in outcomes)
    counts = {"from an earlier run": work.kept, "with warnings": warned, "ended": ended, "failed": len(errors)}
    counts |= {"solved": len(work.solved) - len(unsolved), "not solved": len(unsolved)}
    notes = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
    print(f"{len(priced) + ended:,} of {len(priced) + ended + len(errors):,} rows priced{notes}; see {output}")
    if (whole := work.tables["totals"][0])["withheld"] is None:
        print(f"the book is worth {interval_text(whole['low'], whole['high'])}; see {work.folder}")
    if decisions := work.tables["decisions"]:
        print(f"{len(decisions):,} trade(s) have a decision due today; see {work.folder / 'decisions.csv'}")
    return 1 if errors or unsolved or withheld else 0
