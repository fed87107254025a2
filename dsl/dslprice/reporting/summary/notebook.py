"""Lines and tables as HTML, with all text escaped."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from dslprice.language.diagnostics import printable
from dslprice.reporting.summary.layout import Block, Line, Table

_STYLES = {
    "title": "font-weight:bold",
    "note": "font-style:italic",
    "good": "color:#2a8a4a",
    "bad": "color:#d03030;font-weight:bold",
    "quiet": "opacity:.65",
    None: "",
}


def as_html(blocks: Iterable[Block]) -> str:
    parts = (_line(block) if isinstance(block, Line) else _table(block) for block in blocks)
    # These classes keep a notebook from typesetting the text between two dollar signs.
    return f'<div class="dslprice tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _line(line: Line) -> str:
    if not line.text:
        return '<div style="height:.6em"></div>'
    return f'<div style="{_STYLES[line.style]}">{_text(line.text)}</div>'


def _table(table: Table) -> str:
    columns = [*table.keys, *(column for band in table.bands for column in band)]
    head = "".join(f'<th style="text-align:left">{_text(column.header)}</th>' for column in columns)
    rows = (
        "".join(f'<td style="text-align:left">{_text(cell)}</td>' for cell in cells)
        for cells in zip(*(column.cells for column in columns), strict=True)
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<table style="font-variant-numeric:tabular-nums"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    )


def _text(text: str) -> str:
    return escape(printable(text))
