"""``solve``: a config, a key and a price in, and the value of the key that gives that price out."""

from __future__ import annotations

import json

from lightning_amer.cli import one_contract
from lightning_amer.configuration import building
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.methods.solving.solve import QUESTION, question_of, solve_with


def run(command: str, args: list[str]) -> int:
    """Run ``solve``, and return the exit status."""
    parser = one_contract.parser_of(command, "solving.md")
    parser.add_argument("--key", help="what to solve for, such as payoff.coupon")
    parser.add_argument("--price", help="what the contract should be worth")
    parser.add_argument("--tolerance", help="the width wanted of the key's interval; model.tolerance is a price's")
    parser.add_argument("--between", nargs=2, metavar=("LEAST", "GREATEST"), help="the values to stay within")
    parser.add_argument("--clean", choices=("true", "false"), nargs="?", const="true", help="for a bond's price")
    options, flags = parser.parse_known_args(args)
    settings = one_contract.settings_of(command, options.config, flags, own=("solve",))
    given = {name: getattr(options, name) for name in QUESTION} | {"clean": options.clean and options.clean == "true"}
    question = question_of(settings["solve"] | {name: each for name, each in given.items() if each is not None})
    with quiet_lightning():
        device = one_contract.device_of(command, settings)
        method = building.method(settings, building.contract(settings))
        found = solve_with(method, question, building.data(settings), device)
    print(json.dumps(found.to_dict(), indent=2) if options.json else found)
    return 0
