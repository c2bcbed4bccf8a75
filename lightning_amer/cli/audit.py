"""``audit``: a config and a rule in, and what the rule gives up out."""

from __future__ import annotations

import contextlib
import json
import re
import sys
from pathlib import Path

from lightning_amer.auditing.audit import audit_with
from lightning_amer.cli import one_contract
from lightning_amer.configuration import building
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.outputs import require_folder, require_not_read
from lightning_amer.methods.method import Method
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.output import write_table


def run(command: str, args: list[str]) -> int:
    """Run ``audit``, and return the exit status."""
    parser = one_contract.parser_of(command, "audit.md")
    parser.add_argument("--policy", required=True, help="your rule, as module.function")
    parser.add_argument("--output", help="a CSV file for the table by date; the report with its plot goes beside it")
    options, flags = parser.parse_known_args(args)
    if options.output:
        require_not_read(options.output, options.config)
        require_folder(options.output)
    settings = one_contract.settings_of(command, options.config, flags)
    if not re.fullmatch(r"\w+(\.\w+)+", options.policy) or options.policy.endswith(".py"):
        raise InputError("policy", f"expected module.function, such as my_rules.threshold, but got {options.policy}.")
    parts = building.contract(settings)

    def build(tolerance: float | None) -> Method:
        return building.method(settings, parts | {"tolerance": tolerance})

    with quiet_lightning(), contextlib.redirect_stdout(sys.stderr):  # for whatever the rule prints
        rule = specs.imported(options.policy, "policy")
        tolerance, device = settings["model"].get("tolerance"), one_contract.device_of(command, settings)
        found = audit_with(build, rule, tolerance, building.data(settings), device)
    print(json.dumps(found.to_dict(), indent=2) if options.json else found)
    if options.output:
        write_table(options.output, found.rows())
        if book_settings.wants_report(settings):
            found.report(Path(book_settings.made(book_settings.folder_beside(options.output, "report")), "report.html"))
    return 0
