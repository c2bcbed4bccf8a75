"""The report: one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import html

from matplotlib.figure import Figure

from lightning_amer.problem.problem import Problem
from lightning_amer.results import markup, reading, terms
from lightning_amer.results.file_tables import files_read
from lightning_amer.results.greek_part import GREEKS
from lightning_amer.results.part import Content, Part
from lightning_amer.results.parts import PARTS
from lightning_amer.results.result_fields import ResultFields
from lightning_amer.results.summary import summary_rows
from lightning_amer.results.term_parts import PERIODS
from lightning_amer.results.term_tables import contract_tables

_BODY = """\
<p>{words}</p>
<h2>Result</h2>{summary}<p class="note">{legend}</p>
{risks}
<h2>Contract</h2>{contract}
{files}
{figures}
{tables}
<p class="note">{footer}</p>
"""


def page(result: ResultFields, figures: dict[str, Figure], problem: Problem) -> str:
    """Return the report on ``problem``, with its ``figures`` by title."""
    description, content = problem.description(), result.to_dict()
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    codes, currency = content.get("currency"), reading.OWN_CURRENCY
    if codes and codes["domestic"] != codes["contract"]:
        currency = reading.CONVERTED.format(**codes)
    legend = reading.LEGEND.format(confidence=100 * result.confidence, currency=currency)
    if result.time_stepping_bias:
        legend += reading.STEPPING
    last_parts = sorted((part for part in PARTS if part.place), key=lambda part: part.place)
    body = _BODY.format(
        words=html.escape(terms.in_words(problem)),
        summary=markup.table([["", "value", "unit", "standing"], *reading.explained(summary_rows(content))]),
        legend=html.escape(legend),
        risks=_sections([GREEKS], content),
        contract=contract_tables(description, problem.columns.asset_names) + _periods(content),
        files=files_read([account for part in description for account in part.files]),
        figures=_figures(figures),
        tables=_sections(last_parts, content),
        footer=html.escape(f"Seed {result.seed}; {result.paths['lower_bound']:,} paths; {versions}."),
    )
    title = f"{description.product.name} under {description.model.name}"
    return markup.document(title, result.contract["exercise"]["valuation_date"], result.warnings, body)


def in_a_notebook(result: ResultFields) -> str:
    """Return the summary as a table."""
    rows = [
        [row.name, f"{row.text} {row.unit}", row.reading.standing if row.reading else ""]
        for row in summary_rows(result.to_dict())
    ]
    return markup.fragment(markup.table(rows, has_header=False), result.warnings)


def _sections(parts: list[Part], content: Content) -> str:
    return "".join(markup.section(*table) for part in parts for table in part.report_tables(content))


def _periods(content: Content) -> str:
    tables = "".join(markup.table(table.rows, caption=table.title) for table in PERIODS.report_tables(content))
    return markup.group("Periods", tables) if tables else ""


def _figures(figures: dict[str, Figure]) -> str:
    """Return each figure over its caption. That of the training matters least to a reader, and comes last."""
    titles = sorted(figures, key=lambda title: title == "Convergence")
    shown = "".join(markup.figure(title, figures[title], reading.CAPTIONS[title]) for title in titles)
    return f'<h2>Figures</h2><div class="figures">{shown}</div>' if shown else ""
