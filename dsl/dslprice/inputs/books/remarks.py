"""The notes that say how each column of a book was read, and which unread ones may have been meant for pricing."""

from __future__ import annotations

import re
from typing import NamedTuple

from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.header import DESK_KEYS, STYLE_NAMES, WORDS_NAMES, Vocabulary, style_of
from dslprice.inputs.books.headings import key_of, meaning_of, squeezed
from dslprice.inputs.books.table import SAMPLE_ROWS, Table, Unreadable, quoted
from dslprice.prose import listed

_SHOWN = {key: name for name, key in DESK_KEYS.items()} | {"qty": "quantity"}
_MARKET_DATA = re.compile("volume|inthemoney|openint|intrinsic|extrinsic|timevalue")
"""An export's own columns, whose headings only look like ours."""
_LIKE_DIVIDENDS = re.compile("(?:annual|cash)?div(?!is|er)(?!.*date)")
_DIVIDENDS = frozenset({"D", "dividends"})


class _Doubt(NamedTuple):
    """What an unread column may be. With a `setting`, which settles it, a default would stand in for it."""

    text: str
    setting: str | None = None


def remark_on_columns(table: Table, columns: Columns, vocabulary: Vocabulary, symbols: int | None) -> None:
    """Add the notes, the warnings and the doubts. A book that has only our own headings needs no account of them."""
    roles = _roles(columns)
    settings = [columns.headings[index] for index, origin in columns.origins.items() if origin is None]
    if settings:
        columns.notes.append(f"{table.file}: set for every row: {', '.join(dict.fromkeys(settings))}")
    said = {
        index: f"{quoted(name)} as {listed(roles[index])}" for name, index in columns.inputs.items() if index in roles
    }
    is_plain = not (columns.origins or columns.styles or columns.quote or len(columns.words) > 1)
    if said and not (is_plain and roles.keys().isdisjoint(columns.others.values())):
        columns.notes.append(f"{table.file}: columns read: {', '.join(said.values())}")
    used = {vocabulary.first_name(key) for key in (*columns.parameters.values(), *columns.fields)}
    used |= {key_of(heading) for heading in columns.headings}
    unread = []
    for heading, index in columns.others.items():
        if index in roles:
            continue
        doubt = _doubt(table, columns, index, vocabulary, used)
        unread.append(f"{quoted(heading)} ({doubt.text})" if doubt else quoted(heading))
        if doubt and doubt.setting and columns.needs_spot:
            hint = f"rename the column, or give --set {doubt.setting}=… in its place"
            columns.refusals[index] = Unreadable(
                f"this may change the price, but is not understood: {doubt.text}", hint
            )
        elif doubt:
            columns.doubts[index] = f"priced without the column {unread[-1]}"
    if unread:
        columns.notes.append(f"{table.file}: not used in pricing, only passed through: {', '.join(unread)}")
    words = (word for index in columns.words for text in table.texts(index, SAMPLE_ROWS) for word in text.split())
    if symbols is not None and not columns.styles and not any(map(style_of, words)):
        columns.warnings.append(
            f"{table.file}: no exercise style is given, so the options are priced as European; "
            "listed options on US shares need --set style=american"
        )


def _roles(columns: Columns) -> dict[int | None, list[str]]:
    """What is read from each of the book's own columns."""
    read = dict.fromkeys(columns.words, "words") | dict.fromkeys(columns.styles, "the exercise style")
    read |= {index: name for name, index in (columns.fields | columns.quote).items()}
    if "issued" in columns.seasoning and ("history" in columns.seasoning or "model" in columns.fields):
        read |= {i: "issued (beside a history)" if name == "issued" else name for name, i in columns.seasoning.items()}
    for index, key in columns.parameters.items():
        meaning = meaning_of(columns.headings[index])
        unit = f" in {meaning.unit.name}" if meaning and meaning.unit else ""
        read[index] = _SHOWN.get(key.lower(), key) + unit
    roles: dict[int | None, list[str]] = {}
    for index, role in read.items():
        roles.setdefault(columns.origin(index), []).append(role)
    if columns.direction is not None:
        roles[columns.direction] = ["the quantity's sign"]
    return roles


def _doubt(table: Table, columns: Columns, index: int, vocabulary: Vocabulary, used: set[str]) -> _Doubt | None:
    """Why an unread column may have been meant for pricing, if it may. One that yields to another was not."""
    heading = squeezed(columns.headings[index])
    is_known = meaning_of(columns.headings[index]) or _MARKET_DATA.search(heading)
    if is_known or (heading in STYLE_NAMES and columns.styles):
        return None
    texts = table.texts(index, SAMPLE_ROWS)
    if vocabulary.holds_words(texts, exactly=True):
        is_overridden = any(columns.origin(at) is None for at in columns.words if at not in columns.styles)
        return None if is_overridden else _Doubt("it holds words of the language: do they belong with the row's words?")
    holds_styles = (
        heading in WORDS_NAMES and texts and all(style_of(text) in ("american", "european") for text in texts)
    )
    if not columns.styles and (holds_styles or heading in STYLE_NAMES or "american" in heading):
        return _Doubt("if it is the exercise style, call it 'style' and write american or european", "style")
    meant = [name for name in vocabulary.meant(columns.headings[index]) if name not in used]
    meant = meant or (["dividends"] if _LIKE_DIVIDENDS.match(heading) and _DIVIDENDS.isdisjoint(used) else [])
    is_dividend = not _DIVIDENDS.isdisjoint(meant) and _DIVIDENDS.isdisjoint(used)
    return _Doubt(f"did you mean {listed(map(quoted, meant), 'or')}?", "D" if is_dividend else None) if meant else None
