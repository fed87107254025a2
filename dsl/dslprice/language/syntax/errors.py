"""Turn the parser's complaints into a cause and a mend."""

from __future__ import annotations

import re

from lark import UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from dslprice.language.diagnostics import nearest
from dslprice.language.syntax.tree import Mistake, Node
from dslprice.prose import listed

_EXAMPLE = "a trade reads like: call E=100 on GBM(S=100, r=5%, sigma=20%) T=1"
_CLAUSES = {
    "pays": "pays X at expiry (or at a time, a list of times, or 4 dates)",
    "costs": "costs X per year, or costs X at WHEN",
    "may": "may stop for X anytime (or at WHEN), or may set NAME = X for AMOUNT when CONDITION at WHEN",
    "issuer": "issuer may stop for X anytime (or at WHEN)",
    "keeps": "keeps NAME = X",
    "sets": "sets NAME = X at WHEN, or sets NAME = X when S <= LEVEL anytime",
    "ends": "ends with X when S <= LEVEL anytime (or at WHEN)",
    "starts": "starts when S <= LEVEL anytime (or at WHEN), optionally followed by else X",
}
_OPERATORS = {"PLUS", "MINUS", "TIMES", "OVER", "CARET", "AND", "OR", "LPAR"}
_TERMINALS = {
    "NUMBER": "a value",
    "KEY": "a parameter such as T=1",
    "WORD": "a name",
    "NAME": "a name",
    "COMPARE": "a comparison",
    "CLOSE": "')'",
    "CLOSE_LIST": "']'",
    "COMMA": "','",
    "LBRACE": "'{'",
    "RBRACE": "'}'",
    "$END": "the end of the line",
}
_KEYWORDS = (
    *("on", "using", "step"),  # In a trade.
    *("pays", "costs", "per", "year", "may", "stop", "for", "ends", "with", "starts"),  # What a clause does.
    *("keeps", "sets", "set", "issuer"),
    *("when", "anytime", "at", "expiry"),  # When it does so.
    *("then", "else"),
)
_TOKEN = re.compile(r"[^\W\d][\w-]*|[0-9.]+|\S")


def decimal_comma(node: Node, text: str) -> Mistake:
    whole, _, rest = text.partition(",")
    hint = f"write {whole}.{rest}" + (f", or {whole}{rest} if it separates thousands" if len(rest) == 3 else "")
    return Mistake(node, f"a comma cannot stand inside a number, as in {text[:40]}: the decimal mark is a point", hint)


def explain(error: UnexpectedInput, text: str, offset: int) -> Mistake:
    """The mistake behind a parser's error in the statement `text`, which begins at `offset` in its source."""
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    at = len(text.rstrip()) if at_end or error.pos_in_stream is None else error.pos_in_stream
    token = found[0] if not at_end and (found := _TOKEN.match(text, at)) else ""
    before, after = text[max(0, at - 200) : at], text[at + len(token) :]
    span = Node(offset + at, offset + at + len(token))
    if token == "," and (left := re.search(r"[0-9]+$", before)) and (right := re.match(r"[0-9]+", after)):
        return decimal_comma(Node(span.start - len(left[0]), span.end + len(right[0])), f"{left[0]},{right[0]}")
    expected = _expected(error)
    message, hint = _known_mistake(text, before, token, after, expected) or _general(text[:at], token, expected)
    return Mistake(span, message, hint)


def _expected(error: UnexpectedInput) -> set[str]:
    """What could really follow. The error's own list is LALR's, which merges contexts."""
    parser = getattr(error, "interactive_parser", None)
    if parser is None:
        return set(error.allowed or ()) if isinstance(error, UnexpectedCharacters) else set()
    parser.parser_state.value_stack[:] = [None] * len(parser.parser_state.value_stack)  # Copying trees is slow.
    return set(parser.accepts())


def _known_mistake(text: str, before: str, token: str, after: str, expected: set[str]) -> tuple[str, str] | None:
    """The cause and the mend, if the text around the failing token shows a common mistake."""
    first = text.split(maxsplit=1)[0].lower() if text.strip() else ""
    is_word = token[:1].isalpha()
    if first in _CLAUSES:
        return "a clause must stand inside a contract", "write contract NAME(PARAMETERS) { CLAUSES }"
    if first == "let" and not re.search(r"=", before):
        return "a let needs a name, '=' and a value", "write let NAME = VALUE; a name has letters, digits and _"
    if token.startswith(".") and before[-1:].isdigit() and not token.startswith(".."):
        return "a decimal point needs one number before it and digits after it", "write 1 or 1.0"
    if token == "*" and before.endswith("*"):
        return "'**' is not an operator", "write powers with '^'"
    if expected == {"STRING"}:
        return "a file's name in quotes is expected here", 'write it as "quotes.csv"'
    if token in ("'", '"'):
        return "this quotation mark is never closed, or text does not belong here", "quote only names and settings"
    if token in (")", "]", "}") and expected & {"$END", "ON"}:
        return f"this '{token}' closes nothing", "remove it, or add its opening bracket"
    if "STEP" in expected and "$END" not in expected and ".." in before:
        return "a range needs its step", "write A..B step C"
    if (
        "NUMBER" in expected
        and before.rstrip().endswith("=")
        and (not token or token.lower() in (",", ")", "on") or after.lstrip()[:1] == "=")
    ):
        return "a value is missing after '='", "give the parameter a value, or leave it out"
    if token == "=" and "WORD" in expected:
        return "a statement cannot begin with a parameter", "put it on its trade's line, or write let NAME = VALUE"
    if token == "," and "KEY" in expected:
        return "a trade's parameters are separated by spaces", "remove the comma"
    if is_word and after.lstrip()[:1] == "=" and "COMMA" in expected:
        return f"a comma is missing before '{token}'", "inside brackets, separate parameters with commas"
    if token == "=" and "COMPARE" in expected and first == "contract":
        return "'=' is not a comparison", "write '==', '<=' or '>='"
    if "ON" in expected and (not token or token.lower() == "using" or token == "(" or after.startswith("(")):
        return "a trade needs 'on' and a model", _EXAMPLE
    if is_word and token.lower() in ("m", "w", "d", "y", "bp") and before.rstrip()[-1:].isdigit():
        return "a unit must touch its number", f"remove the space before '{token}'"
    if is_word and "KEY" in expected and not _meant_keyword(token, expected) and token.lower() not in _KEYWORDS:
        return f"'{token}' cannot stand here", f"words come before all parameters, and a parameter is written {token}=…"
    return None


def _general(before: str, token: str, expected: set[str]) -> tuple[str, str | None]:
    """What was found and what was expected, and a hint, for any other mistake."""
    if "NUMBER" in expected:
        expected = expected & {"NUMBER", "EXPIRY"}
    elif "PLUS" in expected and expected & {"CLOSE", "COMMA", "CLOSE_LIST", "$END", "ON", "AT", "WHEN", "THEN", "ELSE"}:
        expected = expected - {"COMPARE"}
    names = [_TERMINALS[name] for name in _TERMINALS if name in expected]
    names += [f"'{word}'" for word in _KEYWORDS if word.upper() in expected - _OPERATORS]
    found = f"unexpected '{token[:40]}'" if token.strip(";") else "this ends too soon"
    message = f"{found}: expected {listed(dict.fromkeys(names), 'or')}" if names else found
    if meant := _meant_keyword(token, expected):
        return message, f"did you mean '{meant}'?"
    if "{" in before:
        clause = re.split(r"[;{]", before)[-1].split()
        return message, _CLAUSES.get(clause[0].lower()) if clause else None
    return message, _EXAMPLE if "ON" in expected or "LET" in expected else None


def _meant_keyword(token: str, expected: set[str]) -> str | None:
    return nearest(token, [word for word in _KEYWORDS if word.upper() in expected])
