"""Small random changes to a valid text or book."""

from __future__ import annotations

import csv
import io
import re
from random import Random

from benchmarks.fuzz.corpus import BOOKS, CELLS, TEXTS, VALUES

_TOKEN = re.compile(r'"[^"\n]*"|\d{4}-\d\d-\d\d|[^\W\d][\w-]*=?|\d*\.?\d+\w*%?|\.\.|[<>=!]=|\n|\S')
_TOKENS = sorted({token for text in TEXTS for token in _TOKEN.findall(text)})
_NAMES = [token for token in _TOKENS if token[0].isalpha() and token[-1] != "="]
_KEYS = [token for token in _TOKENS if token[0].isalpha() and token[-1] == "="]
_NUMBERS = [token for text in TEXTS for token in _TOKEN.finditer(text) if token[0].lstrip(".")[:1].isdigit()]
_LINES = sorted({line for text in TEXTS for line in text.splitlines()})
_TABLES = [list(csv.reader(io.StringIO(book))) for book in BOOKS]
_CELLS = sorted({cell for table in _TABLES for row in table for cell in row})
_MARKS = "()[]{},;:=?%#-*^.\n\t\0é²\u2212\u202e"
"""They hold no slash, so that no file outside the folder is ever named."""
_CHANGES = (1, 1, 1, 2, 2, 3)


def text(random: Random) -> str:
    """Most changes keep the syntax, and so reach what lies behind the parser."""
    found = random.choice(TEXTS)
    for _ in range(random.choice(_CHANGES)):
        found = _changed_lines(found, random) if random.random() < 0.15 else _changed_token(found, random)
    return found


def with_one_value(random: Random) -> str:
    """A text in which one number has become another kind of value, or an extreme one."""
    number = random.choice(_NUMBERS)
    return number.string[: number.start()] + random.choice(VALUES) + number.string[number.end() :]


def _changed_lines(text: str, random: Random) -> str:
    lines = text.split("\n")
    at = random.randrange(len(lines))
    lines[at : at + random.randrange(2)] = random.choice([[], [random.choice(_LINES)], [random.choice(lines)]])
    return "\n".join(lines)


def _changed_token(text: str, random: Random) -> str:
    if not (tokens := list(_TOKEN.finditer(text))):
        return text
    token = random.choice(tokens)
    old, value = token[0], random.choice(VALUES)
    if random.random() < 0.15:
        new = random.choice(["", f"{old} {old}", random.choice(_TOKENS), old + random.choice(_MARKS)])
    elif old in _KEYS:
        new = random.choice([random.choice(_KEYS), f"{random.choice(_KEYS)}{value} {old}"])
    elif old[0].isalpha():
        new = random.choice([value, random.choice(_NAMES), random.choice(tokens)[0], f"{random.choice(_NAMES)} {old}"])
    elif old[-1].isalnum() or old[-1] in '%"?':
        new = random.choice([value, value, value, f"{old} {random.choice('+-*^')} {value}", f"[{old}, {value}]"])
    else:
        return _changed_token(text, random) if random.random() < 0.9 else text
    return text[: token.start()] + new + text[token.end() :]


def table(random: Random) -> list[list[str]]:
    rows = [list(row) for row in random.choice(_TABLES)]
    for _ in range(random.choice(_CHANGES)):
        row = random.choice(rows)
        at = random.randrange(len(row) or 1)
        cell = random.choice(random.choice([VALUES, CELLS, _CELLS])).strip('"')
        match random.randrange(8):
            case 0:
                rows.insert(random.randrange(len(rows) + 1), list(random.choice(random.choice(_TABLES))))
            case 1:
                rows = [each[:at] + each[at + 1 :] for each in rows]
            case 2:
                heading = random.choice([*_CELLS, *(key[:-1] for key in _KEYS)])
                rows = [[*each, cell if place else heading] for place, each in enumerate(rows)]
            case 3:
                row[at : at + 1] = random.choice([[], ["".join(row[at : at + 1]) + random.choice(_MARKS)]])
            case _:
                row[at : at + 1] = [cell]
    return rows


def as_csv(rows: list[list[str]], random: Random) -> bytes:
    written = io.StringIO()
    csv.writer(written, delimiter=random.choice(",,,;\t|"), escapechar="\\").writerows(rows)
    return written.getvalue().encode(random.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace")


def as_workbook(rows: list[list[str]], random: Random) -> bytes:
    """Cells that look like numbers or dates are stored as such."""
    import datetime

    import openpyxl

    def stored(cell: str) -> object:
        for convert in (int, float, datetime.datetime.fromisoformat):
            try:
                return convert(cell)
            except ValueError:
                continue
        return cell.replace("\0", "") or random.choice([None, None, True, datetime.time(9), datetime.timedelta(3)])

    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.worksheets[0].append(list(map(stored, row)))
    book.save(file)
    return file.getvalue()


def damaged(data: bytes, random: Random) -> bytes:
    """Cut short, or with one byte wrong."""
    at = random.randrange(len(data) or 1)
    return random.choice([data[:at], data[:at] + random.choice([b'"', b"\0", b"\xff", b"\r"]) + data[at + 1 :]])
