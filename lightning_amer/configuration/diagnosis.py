"""Saying in one line why a config did not parse.

The parser's own message lists every type that it tried. Our constructors know the field and the remedy,
so when parsing fails we hand them the same settings.
"""

from __future__ import annotations

import re
from typing import Any

from lightning.pytorch import Trainer

from lightning_amer.configuration import building
from lightning_amer.configuration.building import CONTRACT
from lightning_amer.configuration.config import BOOK_SECTIONS
from lightning_amer.configuration.keys import advice
from lightning_amer.inputs.errors import InputError

SECTIONS = (*CONTRACT, "model", "data", "trainer", "optimizer", "lr_scheduler", "seed_everything", "ckpt_path", "allow")
_BOILERPLATE = re.compile(
    r"[\s-]*(Parser key|Errors:|Subtypes:|Does not validate|Given value type|Expected a path|.*NoneType|$)"
)
_PLAIN_WORDS = {
    "Expected a <class 'int'>": "expected a whole number",
    "Expected a <class 'float'>": "expected a number",
    "Expected a <class 'bool'>": "expected true or false",
    "Expected a dot import path string: ": "there is no class ",
    "Given value: ": "got ",
}


def explain(settings: dict[str, Any], message: str) -> InputError:
    """Return the error for ``settings``, which the parser refused with ``message``."""
    try:
        contract = building.contract(settings)
        building.data(settings)
        building.require_keys(Trainer, settings.get("trainer") or {}, "trainer")
        building.method(settings, contract)
    except InputError as error:
        return error
    except Exception:  # a user's class may raise anything; the parser's message will have to do
        pass
    field = ".".join(re.findall(r'[Kk]ey "([\w.]+)"', message)).replace("init_args.", "") or "arguments"
    lines = [line.strip(" -") for line in message.splitlines() if not _BOILERPLATE.match(line)]
    reasons = "; ".join(dict.fromkeys(lines))
    for pattern, plain in _PLAIN_WORDS.items():
        reasons = re.sub(pattern, plain, reasons)
    return InputError(field, f"{reasons[:300].rstrip('.')}. See --help.")


def require_known_sections(settings: dict[str, Any], others: tuple[str, ...] = ()) -> None:
    """Refuse a top-level key or flag that means nothing, before the parser can take it for an abbreviation."""
    for key in settings:
        if key not in (*SECTIONS, *others, "print_config"):
            is_a_books = key in BOOK_SECTIONS
            takers = "book and solve" if key == "solve" else "book and exposure"
            remedy = f"only {takers} take it." if is_a_books else advice(key, "", (*SECTIONS, *others))
            raise InputError(key, f"unknown key; {remedy}")
