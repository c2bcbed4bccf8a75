"""The report's few pieces of HTML. All text passes through ``html.escape`` here."""

from __future__ import annotations

import base64
import datetime
import html
import math
from collections.abc import Iterable

from matplotlib.figure import Figure

from lightning_amer.results.drawing import as_png
from lightning_amer.results.reading import CERTIFIED

LONG = 20  # rows
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1a202c; max-width: 1040px; margin: 1.5em auto; padding: 0 1em }}
.figures {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(min(320px, 100%), 1fr)); gap: 1em 2em }}
@media (min-width: 1040px) {{ .figures {{ grid-template-columns: 1fr 1fr }} }}
h1 {{ margin-bottom: 0 }} h2 {{ font-size: 1.15em; border-bottom: 1px solid #a0aec0; margin-top: 1.6em }}
h3 {{ font-size: 1em; margin: 1em 0 0.2em }} h2, h3 {{ break-after: avoid }}
figure {{ margin: 0 }} section, figure, tr, .warning, .note {{ break-inside: avoid }}
img {{ width: 100%; max-width: 620px }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }} tbody tr {{ border-top: 1px solid #e2e8f0 }}
th, td {{ text-align: left; vertical-align: top; padding: 0.1em 1.4em 0.1em 0; overflow-wrap: break-word }}
td {{ white-space: pre-wrap }}
th {{ font-weight: 600; white-space: nowrap }} thead th, figcaption, .note {{ color: #4a5568; font-size: 0.9em }}
.group {{ display: flex; flex-wrap: wrap; align-items: flex-start; gap: 1em 3em }}
.table {{ max-width: 100%; overflow-x: auto }} .group .table {{ break-inside: avoid }}
.group figure {{ flex: 0 1 480px }} .group .wide {{ flex-basis: 100% }} .wide img {{ max-width: 1000px }}
th:empty {{ padding: 0 }} caption {{ text-align: left; font-style: italic; white-space: nowrap }}
tr.certified {{ background: #ebf8ff; font-weight: 600 }}
.warning {{ color: #7b341e; background: #fffaf0; border-left: 4px solid #dd6b20; padding: 0.4em 0.8em }}
@media print {{ body {{ font-size: 9pt; margin: 0 }} th, td {{ padding-right: 0.8em }} .table {{ overflow: visible }} }}
</style></head><body>
<h1>{title}</h1>
<p class="note">{dates}</p>
{warnings}
{body}</body></html>
"""
_IN_A_NOTEBOOK = """<style>
div.lightning-amer table { margin-left: 0; table-layout: auto }
div.lightning-amer table th, div.lightning-amer table td { text-align: left !important }
div.lightning-amer .certified { font-weight: 600 }
div.lightning-amer .warning { border-left: 4px solid #dd6b20; padding-left: 0.8em }
</style>"""


def document(title: str, today: str | None, warnings: Iterable[str], body: str) -> str:
    """Return a whole page, with nothing to fetch and nothing to run. ``today`` is any valuation date."""
    now = datetime.datetime.now(datetime.UTC)
    as_of = f"Valued as of {today}. " if today else ""
    return _PAGE.format(
        title=html.escape(title),
        dates=html.escape(f"{as_of}Computed on {now:%Y-%m-%d at %H:%M} UTC."),
        warnings=_warnings(warnings),
        body=body,
    )


def fragment(content: str, warnings: Iterable[str], note: str = "") -> str:
    """Return some tables for a notebook, whose own style and colours they keep."""
    below = f"<p>{html.escape(note)}</p>" if note else ""
    return f'<div class="lightning-amer">{_IN_A_NOTEBOOK}{content}{below}{_warnings(warnings)}</div>'


def _warnings(warnings: Iterable[str]) -> str:
    return "".join(f'<p class="warning">Warning: {html.escape(text)}</p>' for text in warnings)


def table(rows: Iterable[Iterable[str]], has_header: bool = True, caption: str = "") -> str:
    """Return a table whose first column names its rows. A row that ends in "certified" is highlighted."""
    cells = [[html.escape(cell).replace(" +- ", "&nbsp;±&nbsp;") for cell in row] for row in rows]
    top = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    top += f"<thead><tr><th>{'</th><th>'.join(cells.pop(0))}</th></tr></thead>" if has_header else ""
    starts = {True: '<tr class="certified">', False: "<tr>"}
    body = (
        f"{starts[row[-1] == CERTIFIED]}<th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>" for row in cells
    )
    return f'<div class="table"><table>{top}<tbody>{"".join(body)}</tbody></table></div>'


def section(title: str, rows: Iterable[Iterable[str]], note: str) -> str:
    """Return a table under its own heading, with a ``note`` on how to read it. A long, narrow one is cut in pieces."""
    header, *body = map(list, rows)
    size = math.ceil(len(body) / min(math.ceil(len(body) / LONG), 3)) if len(header) <= 3 else len(body)
    tables = "".join(table([header, *body[start : start + size]]) for start in range(0, len(body), size))
    return titled(title, tables, note)


def titled(title: str, content: str, note: str) -> str:
    """Return tables and figures that stand side by side under a heading, with a ``note`` below them."""
    heading, note = html.escape(title), html.escape(note)
    return f'<section><h2>{heading}</h2><div class="group">{content}</div><p class="note">{note}</p></section>'


def group(title: str, content: str) -> str:
    """Return tables and figures that stand side by side under a small heading."""
    return f'<h3>{html.escape(title)}</h3><div class="group">{content}</div>'


def figure(title: str, drawn: Figure, caption: str) -> str:
    """Return a figure over its caption. The image is held in the page itself."""
    source = f"data:image/png;base64,{base64.b64encode(as_png(drawn)).decode()}"
    kind = ' class="wide"' if drawn.get_figwidth() > 8 else ""
    caption = f"<figcaption>{html.escape(caption)}</figcaption>" if caption else ""
    return f'<figure{kind}><img alt="{html.escape(title)}" src="{source}">{caption}</figure>'
