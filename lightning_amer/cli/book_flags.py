"""The flags that ``book`` and ``exposure`` share."""

from __future__ import annotations

import argparse

from lightning_amer.cli.options import CommandParser
from lightning_amer.configuration.config import Arguments
from lightning_amer.inputs.outputs import require_folder, require_not_read
from lightning_amer.portfolio.book.settings import complete


def parser_of(command: str, guide: str) -> CommandParser:
    """Return a parser with the flags that both commands take."""
    parser = CommandParser(
        command, f"See docs/guides/{guide}. Any other flag sets a config key for every row, as it does for fit."
    )
    parser.add_argument("--config", "-c", action="append", default=[], help="what the rows have in common")
    parser.add_argument(
        "--input", required=True, help="a CSV file or a workbook; a column such as payoff.strike overrides the config"
    )
    parser.add_argument("--output", required=True, help="the CSV file to write; the models and the report go beside it")
    parser.add_decimal_and_allow("a class of your own that a cell may name")
    return parser


def parse(parser: CommandParser, args: list[str]) -> tuple[argparse.Namespace, Arguments]:
    """Return the command's own options, and the settings that all rows share."""
    options, flags = parser.parse_known_args(args)
    require_not_read(options.output, [options.input, *options.config])
    require_folder(options.output)
    arguments = Arguments([*(f"--config={path}" for path in options.config), *flags])
    complete(arguments.settings, options.allow)
    return options, arguments
