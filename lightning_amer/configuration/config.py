"""Reading configs and flags as people write them, before LightningCLI sees them."""

from __future__ import annotations

import itertools
import json
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from lightning_amer.inputs import files, limits, package
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import BARE_LIMITS, parse_number
from lightning_amer.inputs.written import Written, is_percentage, is_surely_a_month
from lightning_amer.market import market_files
from lightning_amer.market.delivery import month_ends
from lightning_amer.market.indices import is_by_index
from lightning_amer.market.sources import is_file

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEXT_KEYS = re.compile(r"(dir|path|name|[._]version|config|start_from)$")  # 1/12 is a fine name for a folder
_NAMES = re.compile(r"process\.names|(trades|scenarios)\.(ignore|sheet)|.+\.[^.]+\.(ignore|sheet|column)")
_MODEL_SETTING = re.compile(r"model\.(network|training|valuation)\.\w+$")
WITH_FILES = ("process", "payoff")  # the sections that may name files
NAMED_SECTIONS = ("markets", "netting_sets")  # those of a book, whose keys are names of the user's choosing
BOOK_SECTIONS = (*NAMED_SECTIONS, "exposure", "trades", "scenarios", "solve")
_YAML_TAG = "tag:yaml.org,2002:"


class _Percentage(str):
    """One so large that our processes must see its sign, since they refuse the bare number."""


def read_config(path: str) -> dict[str, Any]:
    """Return the content of a YAML or JSON file, with its numbers read."""
    config = parse_yaml(files.read_text(path, "config", limits.CONFIG_BYTES), path)
    if not isinstance(config, dict):
        raise InputError(
            "config", f"{path} should hold keys such as process, payoff and exercise; see lightning-amer example put."
        )
    folder = Path(path).parent
    for section in NAMED_SECTIONS:
        if isinstance(named := config.get(section), dict):
            config[section] = {name: with_files_found(each, folder) for name, each in named.items()}
    sections = (*WITH_FILES, "exposure")
    return config | {name: with_files_found(config[name], folder) for name in sections if name in config}


def with_files_found(process: Any, folder: Path, is_market_data: bool = False) -> Any:
    """Return a section's settings with the path of each file that lies in ``folder``. Others are left as they are."""
    if isinstance(process, dict):
        keys = ("file",) if is_market_data else (*market_files.ARGUMENTS, *market_files.HAZARDS, "closes")
        is_named = is_market_data and is_by_index(process)
        return {key: with_files_found(item, folder, is_named or key in keys) for key, item in process.items()}
    if isinstance(process, list) and is_market_data:
        return [with_files_found(item, folder, True) for item in process]
    is_there = is_market_data and is_file(process) and os.path.exists(folder / process)
    return str(folder / process) if is_there else process


def parse_yaml(text: str, source: str, field: str = "") -> Any:
    """Return plain data, refusing repeated keys and documents that are too deep or expand too far."""
    try:
        _require_modest(text, source)
        node = yaml.compose(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}" if mark else source
        tabs = mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1])
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        remedy = "indent with spaces, not tabs" if tabs else "check the brackets, colons and indentation there"
        raise InputError(where, f"not valid YAML ({problem}); {remedy}.") from None
    return None if node is None else _plain(node, field)


def _require_modest(text: str, source: str) -> None:
    """Count depth and expanded size from the parser's events, which builds nothing."""
    anchors: dict[str, tuple[int, int]] = {}  # the size and the depth of what each stands for
    total = 0
    opened: list[list[Any]] = []  # for each open collection: its anchor, the total before it, its depth
    for event in yaml.parse(text, _Loader):
        depth = 0
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, total, 0])
            anchors.pop(event.anchor or "", None)
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, depth = opened.pop()
            depth += 1
            anchors[anchor] = total - before, depth
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
            anchors[event.anchor or ""] = 1, 0
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(
                    source, f"the alias *{event.anchor} comes before its anchor is complete; define it first."
                )
            size, depth = anchors[event.anchor]
            total += size
        if opened:
            opened[-1][2] = max(opened[-1][2], depth)
        if len(opened) + depth > limits.YAML_DEPTH:
            raise InputError(source, f"it nests deeper than the limit of {limits.YAML_DEPTH} levels; flatten it.")
        if total > limits.YAML_VALUES:
            raise InputError(
                source, f"with aliases expanded it passes the limit of {limits.YAML_VALUES:,} values; shorten it."
            )


def _plain(node: yaml.Node, field: str) -> Any:
    if not node.tag.startswith(_YAML_TAG) or "python" in node.tag:
        raise InputError(field or "config", f"the YAML tag {node.tag} is not supported; remove it.")
    if isinstance(node, yaml.SequenceNode):
        _require_whole_numbers(node, field)
        return [_plain(item, field) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, field)
    assert isinstance(node, yaml.ScalarNode)
    if _NAMES.fullmatch(field) and node.tag != f"{_YAML_TAG}null":  # 0700 and ON are tickers, or headings
        return node.value
    if is_a_name(node.value, field):
        return node.value
    if node.tag in (f"{_YAML_TAG}null", f"{_YAML_TAG}bool"):
        return yaml.SafeLoader.bool_values.get(node.value.lower())
    if field.rpartition(".")[2] in ("class_path", "process", "payoff", "model") and node.value in package.PUBLIC_NAMES:
        return f"lightning_amer.{node.value}"  # a bare name is ours, even if a user's class has it too
    if _TEXT_KEYS.search(field) or (node.style and not re.search("[%/]", node.value)):
        return node.value
    number, keys = parse_number(node.value), field.split(".")
    if number and "%" in node.value and keys[0] == "process" and abs(number) >= BARE_LIMITS.get(keys[:2][-1], math.inf):
        return _Percentage(node.value)
    if isinstance(number, float) and number.is_integer() and abs(number) < 2**53 and not field.startswith("trainer"):
        number = int(number)  # a count may be written 50.0; to the Trainer, 1.0 means all and 1 means one
    if number is None:
        return node.value
    is_marked = is_percentage(node.value) or (
        "/" in node.value and (isinstance(number, float) or is_surely_a_month(node.value))
    )
    return Written(number, node.value) if is_marked and keys[0] in (*WITH_FILES, "exercise", "solve") else number


def is_a_name(text: str, field: str) -> bool:
    """Tell a day count or a delivery month from a fraction, and the overnight tenor from a switch."""
    if re.fullmatch(r"(process\.forward|payoff\.\w+)\.times", field) and month_ends(text):
        return True
    return (field.rpartition(".")[2], text) in (("day_count", "30/360"), ("times", "ON"), ("tenors", "ON"))


def _require_whole_numbers(node: yaml.SequenceNode, field: str) -> None:
    """Refuse ``[42,1, 38,5]``, where commas with no space after them split two numbers into four."""
    joints = []  # for each comma, the number that it would be the decimal mark of, or None if a space follows it
    for left, right in itertools.pairwise(node.value):
        if not (isinstance(left, yaml.ScalarNode) and isinstance(right, yaml.ScalarNode)):
            return
        is_tight = (left.end_mark.line, left.end_mark.column + 1) == (right.start_mark.line, right.start_mark.column)
        if is_tight and not re.fullmatch(r"[+-]?\d+,\d+(\.\d+)?%?", f"{left.value},{right.value}"):
            return  # the writer leaves out spaces between other things too
        joints.append(f"{left.value},{right.value}" if is_tight else None)
    tight = [joint for joint in joints if joint]
    if not tight:
        return
    are_pairs = len(tight) > 1 and tight == joints[::2] and len(joints) % 2 == 1
    problem = (
        f"{tight[0]} is read as two numbers, which makes {len(node.value)} in the list. Write a decimal point and no "
        "thousands separator, and a space after each comma."
    )
    if are_pairs or any(re.search(r",0\d", joint) for joint in tight):
        raise InputError(field or "config", problem)
    if len(tight) < len(joints) or ("%" in tight[0] and len(joints) == 1):
        print(f"warning: {field}: {problem}", file=sys.stderr)


def _mapping(node: yaml.MappingNode, field: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key, line = str(key_node.value), key_node.start_mark.line + 1
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError(field or "config", f"the key on line {line} is not a plain name; check the brackets.")
        inner = field if key in ("init_args", "<<") else f"{field}.{key}".lstrip(".")
        value = _plain(value_node, "process" if field == "markets" and key != "<<" else inner)  # each is one
        if key in own:
            raise InputError(inner or key, f"{key} is given twice, the second time on line {line}; keep one.")
        if value is None and key[:1].isdigit() and own:
            previous = f"{field}.{next(reversed(own))}"
            raise InputError(
                previous, f"a comma splits the number on line {line}; write a decimal point and no separator."
            )
        if key == "<<":
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise InputError(field or "config", f"<< on line {line} needs a mapping to merge.")
                merged = other | merged
        else:
            own[key] = value
    return _with_init_args(merged | own, field)


def _with_init_args(mapping: dict[str, Any], field: str) -> dict[str, Any]:
    """Return a class's settings with any arguments that stand beside ``class_path`` moved under ``init_args``."""
    frame = [key for key in mapping if key.partition(".")[0] in ("class_path", "init_args", "dict_kwargs")]
    beside, inner = {key: value for key, value in mapping.items() if key not in frame}, mapping.get("init_args") or {}
    if "class_path" not in mapping or not beside or not isinstance(inner, dict):
        return mapping
    if twice := sorted(beside.keys() & inner.keys()):
        raise InputError(f"{field}.{twice[0]}", "it is given both beside class_path and under init_args; keep one.")
    return {key: mapping[key] for key in frame} | {"init_args": inner | beside}


class Arguments:
    """A command line with its configs read and its numbers normalised.

    Attributes:
        settings: Every config and flag merged into one dict without ``init_args`` levels, to consult and to diagnose.
        flagged: The part of those that flags gave.
    """

    def __init__(self, args: list[str]) -> None:
        self._flags: list[tuple[str, *tuple[Any, ...]]] = []  # each with its value, if it has one
        self.settings: dict[str, Any] = {}
        self.flagged: dict[str, Any] = {}
        for flag, text in _flags(args):
            if text is None:
                self._flags.append((flag,))
            elif flag in ("--config", "-c"):
                config = read_config(text)
                start_from = config.pop("start_from", None)  # short for the model's, as the flag is
                self.add(config, first=False)
                if start_from:
                    self.add({"model": {"init_args": {"start_from": start_from}}}, first=False)
            else:
                flag = "--model.start_from" if flag == "--start_from" else flag
                key = flag.removeprefix("--").replace(".init_args.", ".")
                field = re.sub(r"^markets\.[^.]+", "process", key)
                value = text if _TEXT_KEYS.search(field) or flag == "--print_config" else parse_yaml(text, flag, field)
                self._flags.append(_as_config(key) if value is None and _MODEL_SETTING.match(key) else (flag, value))
                merge(self.settings, {key: value})
                merge(self.flagged, {key: value})

    def add(self, config: dict[str, Any], first: bool) -> None:
        """Add a config after all else, or ``first``, where all else overrides it."""
        self._flags.insert(0 if first else len(self._flags), ("--config", config))
        layers, self.settings = ((config, self.settings) if first else (self.settings, config)), {}
        for layer in layers:
            merge(self.settings, layer)

    def for_lightning(self) -> list[str]:
        """Return the command line for LightningCLI, with each config's content in place of its path."""
        process = self.settings.get("process")
        is_ours = isinstance(process, dict) and str(process.get("class_path")).startswith(f"{package.NAME}.")
        flags = [(flag, *_unmarked(given if is_ours else as_numbers(given))) for flag, *given in self._flags]
        return ["=".join(part if isinstance(part, str) else json.dumps(part) for part in flag) for flag in flags]


def _as_config(key: str) -> tuple[str, dict[str, Any]]:
    """Return a config that sets one of the model's settings to null, which the parser cannot read from a flag."""
    _, group, name = key.split(".")
    return "--config", {"model": {"init_args": {group: {name: None}}}}


def _unmarked(value: Any) -> Any:
    """Return ``value`` with plain numbers in place of those that remember how they were written."""
    if isinstance(value, dict):
        return {key: _unmarked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unmarked(item) for item in value]
    return value.number if isinstance(value, Written) else value


def marked_again(parsed: Any, settings: Any) -> Any:
    """Return what LightningCLI ``parsed``, with the numbers that it was handed as plain ones as they were written.

    A namespace or a dict is changed in place.
    """
    if isinstance(settings, Written):
        return Written(parsed, settings.text) if parsed == settings else parsed
    if isinstance(settings, list) and isinstance(parsed, list) and len(settings) == len(parsed):
        return [marked_again(*pair) for pair in zip(parsed, settings, strict=True)]
    if isinstance(settings, dict) and hasattr(parsed, "get"):
        arguments = parsed.get("init_args") or parsed
        for key in (key for key in settings if key in arguments):
            arguments[key] = marked_again(arguments[key], settings[key])
    return parsed


def as_numbers(value: Any) -> Any:
    """Return ``value`` with every percentage as a number, which is what a user's own process expects."""
    if isinstance(value, dict):
        return {key: as_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_numbers(item) for item in value]
    return parse_number(value) if isinstance(value, _Percentage) else value


def _flags(args: list[str]) -> Iterator[tuple[str, str | None]]:
    """Yield each flag with its value, if it has one."""
    rest = list(args)
    while rest:
        flag, equals, text = rest.pop(0).partition("=")
        if not flag.startswith("-"):
            raise InputError(flag, "expected a flag here; a config file goes after --config.")
        if equals:
            yield flag, text
        elif rest and not rest[0].startswith("--") and flag not in ("-h", "--help", "--print_config"):
            yield flag, rest.pop(0)
        else:
            yield flag, None


def merge(settings: dict[str, Any], layer: dict[str, Any]) -> None:
    for dotted, value in layer.items():
        key, _, rest = dotted.removesuffix("+").partition(".")
        value = {rest: value} if rest else value
        if key in ("process", "payoff", "model") and isinstance(value, str):
            value = {"class_path": value}
        if key == "init_args" and isinstance(value, dict):
            merge(settings, value)
        elif dotted in NAMED_SECTIONS and isinstance(value, dict):  # a name may have a dot in it
            named = settings[key] = settings[key] if isinstance(settings.get(key), dict) else {}
            for name, item in value.items():
                holder = {"section": named.get(name)}
                merge(holder, {"section": item})
                named[name] = holder["section"]
        elif key == "columns" and isinstance(value, dict):  # so may a heading
            settings[key] = (settings[key] if isinstance(settings.get(key), dict) else {}) | value
        elif isinstance(value, dict):
            if not isinstance(settings.get(key), dict) or _is_whole(value):
                settings[key] = {}
            merge(settings[key], value)
        else:
            settings[key] = value


def _is_whole(mapping: dict[str, Any]) -> bool:
    """Tell whether a mapping is a whole curve, grid or file, which replaces an earlier one."""
    return len(mapping) > 1 and any(key in mapping for key in ("times", "expiries", "file"))
