"""The report: one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import html

import numpy as np

from lightning_amer.problem.problem import Problem
from lightning_amer.results import markup, reading, terms
from lightning_amer.results.file_tables import files_read
from lightning_amer.results.result import Result
from lightning_amer.results.result_tables import other_tables, period_tables, risk_tables
from lightning_amer.results.summary import summary_rows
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


def page(result: Result, images: dict[str, np.ndarray], problem: Problem) -> str:
    """Return the report on ``problem``, with the ``images`` of its figures by title."""
    description, content = problem.description(), result.to_dict()
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    legend = reading.LEGEND.format(confidence=100 * result.confidence)
    body = _BODY.format(
        words=html.escape(terms.in_words(problem)),
        summary=markup.table([["", "value", "unit", "standing"], *reading.explained(summary_rows(content))]),
        legend=html.escape(legend + reading.STEPPING * bool(result.time_stepping_bias)),
        risks=risk_tables(content),
        contract=contract_tables(description, result.asset_names) + period_tables(content),
        files=files_read([account for part in description for account in part.files]),
        figures=_figures(images),
        tables=other_tables(content),
        footer=html.escape(f"Seed {result.seed}; {result.paths['lower_bound']:,} paths; {versions}."),
    )
    title, today = (
        f"{description.product.name} under {description.model.name}",
        result.contract["exercise"]["valuation_date"],
    )
    return markup.document(title, today, result.warnings, body)


def _figures(images: dict[str, np.ndarray]) -> str:
    """Return each figure over its caption. That of the training matters least to a reader, and comes last."""
    titles = sorted(images, key=lambda title: title == "Convergence")
    figures = "".join(markup.figure(title, images[title], reading.CAPTIONS[title]) for title in titles)
    return f'<h2>Figures</h2><div class="figures">{figures}</div>' if figures else ""
