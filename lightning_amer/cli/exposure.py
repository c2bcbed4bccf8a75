"""``exposure``: a book in, and the profile of each netting set out. Lightning shares out the work."""

from __future__ import annotations

import functools
import sys

from lightning_amer.cli import book_flags
from lightning_amer.cli.options import DECIMAL_MARKS, warn
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.outputs import require_not_read
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.portfolio.book import exposures
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.output import write_table
from lightning_amer.portfolio.book.scenario_file import read_scenarios
from lightning_amer.portfolio.book.trades import read_book
from lightning_amer.portfolio.work import StoredWork, error_text


def run(command: str, args: list[str]) -> int:
    """Run ``exposure``, and return the exit status: 1 if any netting set has no profile.

    The files and the keys are checked before any of the work begins. After that, a set that fails stops no other.
    """
    parser = book_flags.parser_of(command, "exposure.md")
    parser.add_argument("--start_from", help="the output of a book, whose trades' states are carried on")
    parser.add_argument(
        "--scenarios", help="a CSV file of moved markets, as for book; the CVA's change in each is found"
    )
    options, arguments = book_flags.parse(parser, args)
    settings = arguments.settings
    book = read_book(options.input, settings, arguments.flagged, DECIMAL_MARKS.get(options.decimal))
    sets = exposures.netting_sets(book, options.start_from)
    book.read_hazards([row for rows in sets.values() for row in rows.values()])
    scenarios, about_scenarios = None, []
    if options.scenarios:
        scenarios = read_scenarios(options.scenarios, settings, DECIMAL_MARKS.get(options.decimal))
        about_scenarios = scenarios.check([row for rows in sets.values() for row in rows.values()])
    inputs = [options.input, *book.files, *([options.scenarios, *scenarios.files] if scenarios else [])]
    require_not_read(options.output, inputs)
    for name in settings["netting_sets"].keys() - sets.keys():
        raise InputError(f"netting_sets.{name}", f"no trade is in it; {suggestion(name, sets)}")
    if not (sets := {name: rows for name, rows in sets.items() if rows}):
        raise InputError(options.input, "all of its trades have ended, so there is no exposure.")
    if any(row.settings["solve"] for rows in sets.values() for row in rows.values()):
        warn(["exposure does not use solve; each trade is taken as it is written."])
    errors: dict[str, Exception] = {}
    studies = exposures.for_each_set(
        {name: exposures.binder(book, name, rows, scenarios) for name, rows in sets.items()}, errors
    )
    with quiet_lightning():
        trainer = book_settings.trainer_of(settings["trainer"])
        warnings = [
            *book_settings.ignored(settings, command),
            *book.warnings(),
            *book.row_warnings(),
            *exposures.unused(book),
            *about_scenarios,
        ]
        if trainer.is_global_zero:
            warn(warnings)
        folder = book_settings.made(book_settings.folder_beside(options.output, "models"))
        work = StoredWork(folder, trainer, book_settings.has_bar(settings))
        found = exposures.for_each_set(
            {name: functools.partial(each.measured, work) for name, each in studies.items()}, errors
        )
    failed = {name: error_text(error) for name, error in errors.items()}
    if trainer.is_global_zero:
        write_table(options.output, list(exposures.output_rows(found, failed)))
        exposures.write_changes(options.output, found, inputs)
        if book_settings.wants_report(settings):
            warnings += [f"No figures for {text}" for text in failed.values()]
            exposures.write_report(options.output, found, warnings, next(iter(studies.values())).netting.today, book)
        print(*(f"netting set {name}\n{each}\n" for name, each in found.items()), f"see {options.output}", sep="\n")
        for text in failed.values():
            print(f"error: {text}", file=sys.stderr)
    return 1 if failed and trainer.is_global_zero else 0
