"""A book in Python: DataFrames in, and DataFrames out."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

from lightning_amer.configuration import config
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.outputs import require_folder
from lightning_amer.methods.data import PathData
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.output import TEXT_COLUMNS
from lightning_amer.portfolio.book.run import TABLES, BookRun
from lightning_amer.portfolio.book.scenario_file import read_scenarios
from lightning_amer.portfolio.book.table_settings import Cells
from lightning_amer.portfolio.book.trades import read_book
from lightning_amer.portfolio.frames import as_frame
from lightning_amer.results import markup

FilePath = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class PricedBook:
    """A book's tables, as DataFrames. One that the run does not have is None."""

    prices: Any
    totals: Any
    risk: Any
    decisions: Any
    cash: Any
    explained: Any
    scenarios: Any
    warnings: list[str]
    _shown: str = dataclasses.field(default="", repr=False, compare=False)

    def _repr_html_(self) -> str:
        return markup.fragment(self._shown, self.warnings)


def book(
    trades: Any,
    config: Mapping[str, Any] | FilePath,
    *,
    scenarios: Any = None,
    output: FilePath | None = None,
    start_from: FilePath | None = None,
    explain: bool = False,
) -> PricedBook:
    """Price a book, as the command ``book`` does. It needs pandas, and prints nothing.

    Args:
        trades: A DataFrame with the columns of a book, or a CSV file. A cell may also hold an object, such as a payoff.
        config: What the rows share: a config's sections, which may hold objects too, or its file.
        scenarios: A DataFrame with the columns of a scenario file, or such a file.
        output: The CSV file to write, with the models and the report beside it. Without one, nothing is kept.
        start_from: An earlier book's ``output``, or a checkpoint.
        explain: Whether to take apart the change since the book of ``start_from``.

    Returns:
        The DataFrames ``prices``, ``totals``, ``risk``, ``decisions``, ``cash``, ``explained`` and ``scenarios``, and a
        list of ``warnings``.
    """
    as_frame([])  # to say at once if pandas is missing
    settings = _settings(config)
    table = os.fspath(trades) if _is_path(trades) else _cells(trades, "trades")
    own_classes = (
        []
        if _is_path(trades)
        else specs.class_paths(
            [specs.plain(each) for each in trades.to_numpy().flat if isinstance(each, specs.Recorded)]
        )
    )
    book_settings.complete(settings, list(own_classes))
    settings["trainer"]["enable_progress_bar"] = False
    first = settings["model"].pop("start_from", None)
    rows, moves = read_book(table, settings, {}, None if _is_path(trades) else "."), None
    if _is_path(scenarios):
        moves = read_scenarios(os.fspath(scenarios), settings, None)
    elif scenarios is not None:
        moves = read_scenarios(_cells(scenarios, "scenarios"), settings, ".")
    inputs = [os.fspath(each) for each in (trades, config, scenarios) if _is_path(each)]
    with contextlib.nullcontext() if output else tempfile.TemporaryDirectory() as folder, quiet_lightning():
        path = os.fspath(output) if output else str(Path(str(folder), "prices.csv"))
        require_folder(path)
        run = BookRun(rows, path, os.fspath(start_from) if start_from else first, moves, explain, inputs)
        run.complete()
        if output and run.trainer.is_global_zero:
            run.write()
    tables = {name: as_frame(run.tables[name]) if name in run.tables else None for name in TABLES}
    return PricedBook(_prices(run, trades, bool(output)), **tables, warnings=run.warnings, _shown=run.in_brief())


def _is_path(given: Any) -> TypeGuard[FilePath]:
    return isinstance(given, str | os.PathLike)


def _settings(given: Any) -> dict[str, Any]:
    if _is_path(given):
        return config.Arguments([f"--config={os.fspath(given)}"]).settings
    if not isinstance(given, Mapping):
        raise InputError("config", f"expected a dict of sections or a file's path, but got {type(given).__name__}.")
    sections = {name: specs.arguments(each) if isinstance(each, Exercise) else each for name, each in given.items()}
    sections |= {"data": data.arguments()} if isinstance(data := sections.get("data"), PathData) else {}
    settings: dict[str, Any] = {}
    config.merge(settings, config.parse_yaml(_as_text(sections, "config"), "config"))
    return settings


def _as_text(value: Any, field: str) -> str:
    """Return objects and plain data as YAML."""
    if specs.OPAQUE in (text := json.dumps(specs.plain(value))):
        raise InputError(
            field, "a book stores its trades, so every argument must be a number, a text, a list or a dict."
        )
    return text


def _cells(frame: Any, name: str) -> Cells:
    """Return a DataFrame as the text that a CSV file would have. An index that has a name counts as a column."""
    if not hasattr(frame, "itertuples") or not len(frame):
        raise InputError(name, "expected a DataFrame with at least one row, or a CSV file's path.")
    frame = frame.reset_index() if any(frame.index.names) and not set(frame.index.names) & set(frame.columns) else frame

    def cell(value: Any, is_missing: bool) -> str:
        plain = specs.plain(value)
        return "" if is_missing else plain.strip() if isinstance(plain, str) else json.dumps(plain)

    pairs = zip(frame.itertuples(index=False), frame.isna().itertuples(index=False), strict=True)
    header, rows = [*map(str, frame.columns)], [[*map(cell, *pair)] for pair in pairs]
    return [header, *rows]


def _prices(run: BookRun, trades: Any, has_files: bool) -> Any:
    """Return the output, with the user's own columns and index as they were, and with numbers in ours."""
    (header, *rows), own = run.prices(), len(run.book.table.header)
    kept = [k for k in range(own, len(header)) if has_files or header[k] != "checkpoint"]
    ours = as_frame(
        [{header[k]: row[k] if header[k] in TEXT_COLUMNS else float(row[k] or "nan") for k in kept} for row in rows]
    )
    theirs = (
        as_frame(run.book.table.rows, header[:own])
        if _is_path(trades)
        else trades.set_axis(header[own - trades.shape[1] : own], axis=1)
    )
    return theirs.assign(**{name: ours[name].to_numpy() for name in ours})
