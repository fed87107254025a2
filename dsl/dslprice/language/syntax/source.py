"""A text, cut into statements before parsing, so that a mistake in one loses no other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.syntax.tree import Mistake, Node

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LOOKALIKES = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b\u2060\ufeff", " "),
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    "\u00d7": "*",
}
_BLANK_LINES = r"\n[\n \t]*+"
"""A run of blank lines is passed in one match, however long it is."""
_COLOUR = r"\x1b\[[0-9;]*[mK]"
"""What a terminal's highlighting leaves in text that is captured from it."""
_TIDY = re.compile(f"{_STRING}|#[^\n]*|{_COLOUR}|[{''.join(_LOOKALIKES)}]|{_BLANK_LINES}")
_MARKS = re.compile(rf"{_STRING}|[][(){{}};]|{_BLANK_LINES}|(?<![\w-])on(?![\w-]|\s*[=:])", re.IGNORECASE)
_CONTINUED = re.compile(r"\s*+(?:(?:on|using)(?![\w-]|\s*[=:])|fitted\s+to\s*[\"']|\{)", re.IGNORECASE)
_CLAUSE_LINES = re.compile(r"(?:\s*+(?:keeps|sets|issuer|pays|costs|may|ends|starts)\b[^\n]*)*", re.IGNORECASE)
_BLANK = re.compile(r"\s*")
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class _Line(NamedTuple):
    """A line of the text, with the offset at which it starts."""

    number: int
    start: int
    text: str


class Source:
    """An input's text. `plain` has the same offsets as `text`, without comments, colours or look-alikes."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        self.plain = _TIDY.sub(_tidied, self.text)
        self._line = _Line(1, 0, self.text[: _line_end(self.text, 0)])
        """The line last asked for. Places are asked for nearly in order, so lines are counted from there."""

    def place(self, node: Node) -> Place:
        line = self._line_at(min(node.start, len(self.text)))
        return Place(self.file, line.number, node.start - line.start + 1, max(node.end - node.start, 1), line.text)

    def _line_at(self, offset: int) -> _Line:
        text, last = self.text, self._line
        if not last.start <= offset <= last.start + len(last.text):
            start = text.rfind("\n", 0, offset) + 1
            number = last.number + text.count("\n", last.start, start) - text.count("\n", start, last.start)
            self._line = _Line(number, start, text[start : _line_end(text, offset)])
        return self._line

    def diagnose(self, mistake: Mistake) -> Diagnostic:
        return Diagnostic(self.place(mistake.node), mistake.message, mistake.hint)

    def statements(self) -> Iterator[tuple[int, str, Mistake | None]]:
        """Each statement's offset, its text ready for the parser, and the mistake if its brackets already fail."""
        text = self.plain
        unclosed = self._unclosed()
        start = _skip_blank(text, 0)
        while start < len(text):
            statement, end, mistake = self._statement(start, unclosed)
            if statement.strip():
                yield start, statement, mistake
            start = _skip_blank(text, end + 1)

    def _unclosed(self) -> set[int]:
        """The offsets of opening brackets that never close. No bracket holds `on`, so there all are given up."""
        stack: list[int] = []
        unclosed: set[int] = set()
        for mark in _MARKS.finditer(self.plain):
            token = mark[0][:2].lower()
            if token in _CLOSER:
                stack.append(mark.start())
            elif token in ("on", "}"):
                while stack and (token == "on" or self.plain[stack[-1]] != "{"):
                    unclosed.add(stack.pop())
                del stack[-1:]
            elif token in (")", "]") and stack and self.plain[stack[-1]] != "{":
                stack.pop()
        return unclosed | set(stack)

    def _statement(self, start: int, unclosed: set[int]) -> tuple[str, int, Mistake | None]:
        """The statement at `start`, with a `;` after each clause; where it ends; and any mistake in its brackets."""
        text = self.plain
        end = len(self.plain)
        mistake = None
        stack: list[str] = []
        clause_ends = []
        continued_to = 0
        for mark in _MARKS.finditer(text, start):
            at = mark.start()
            token = text[at]
            if at in unclosed:
                hint = f"add the missing '{_CLOSER[token]}'"
                mistake = mistake or Mistake(Node(at, at + 1), f"this '{token}' is never closed", hint)
                if "{" not in stack:
                    end = _line_end(text, at)
                    if token == "{" and (clauses := _CLAUSE_LINES.match(text, end)):
                        end = clauses.end()
                    break
            elif token in _CLOSER:
                stack.append(token)
                if len(stack) > limits.NESTING:
                    mistake = mistake or too_deep(Node(at, at + 1))
            elif token in (")", "]", "}"):
                del stack[-1:]
            elif token == "\n" and stack[-1:] == ["{"]:
                clause_ends.append(at - start)
            elif token in (";", "\n") and not stack and at >= continued_to:
                if token == ";" or not (continued := _CONTINUED.match(text, at)):
                    end = at
                    break
                continued_to = continued.end()
        if end - start > limits.STATEMENT_CHARACTERS and mistake is None:
            message = f"this statement is longer than the limit of {limits.STATEMENT_CHARACTERS:,} characters"
            mistake = Mistake(Node(start, start + 1), message)
        statement = text[start:end]
        cuts = zip([-1, *clause_ends], [*clause_ends, len(statement)], strict=True)
        return ";".join(statement[a + 1 : b] for a, b in cuts), end, mistake


def too_deep(node: Node) -> Mistake:
    return Mistake(node, f"this is nested deeper than the limit of {limits.NESTING}")


def is_unfinished(text: str) -> bool:
    """Whether a bracket is still open, so that a prompt should ask for another line."""
    marks = [mark[0] for mark in _MARKS.finditer(Source(text, "").plain)]
    return sum(mark in _CLOSER for mark in marks) > sum(mark in _CLOSER.values() for mark in marks)


def _tidied(match: re.Match[str]) -> str:
    return " " * len(match[0]) if match[0][0] in "#\x1b" else _LOOKALIKES.get(match[0], match[0])


def _skip_blank(text: str, at: int) -> int:
    blank = _BLANK.match(text, at)
    return max(blank.end(), at) if blank else at


def _line_end(text: str, at: int) -> int:
    end = text.find("\n", at)
    return len(text) if end < 0 else end
