"""Parse one statement to a syntax tree."""

from __future__ import annotations

import os
import re
import sys
from contextvars import ContextVar
from functools import cache
from typing import Any, cast

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from dslprice.folders import user_folder
from dslprice.language import limits
from dslprice.language.syntax.errors import decimal_comma, explain
from dslprice.language.syntax.source import Source, too_deep
from dslprice.language.syntax.tree import (
    Anytime,
    Argument,
    Atom,
    CalendarNode,
    Call,
    ClauseNode,
    DefinitionNode,
    IncludeNode,
    LetNode,
    Mistake,
    Node,
    Operation,
    TodayNode,
    TradeNode,
)
from dslprice_grammar import grammar_text

_offset: ContextVar[int] = ContextVar("offset")
"""Where in its source the statement being parsed begins."""
_ZERO_AFTER_COMMA = re.compile(r"""(?:"(?:[^"\\]|\\.)*+"|'[^']*+')|(?<![\w.])([0-9]+,0[0-9]+)""")


def parse_statement(text: str, offset: int = 0, start: str = "statement") -> Any:
    """The tree of a "statement", a list of "engines" or a "value". Raises `Mistake`."""
    if ",0" in text:  # Inside a list `1,000` or `0,05` would otherwise read as two numbers.
        for match in _ZERO_AFTER_COMMA.finditer(text):
            if match[1]:
                raise decimal_comma(Node(offset + match.start(), offset + match.end()), match[1])
    _offset.set(offset)
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as error:
        raise explain(error, text, offset) from None


def parse_value(text: str) -> Node:
    """The tree of a text that is one value, as it follows `name=`. Raises `Mistake`."""
    if len(text) > limits.STATEMENT_CHARACTERS:
        raise Mistake(Node(0, 1), f"this is longer than the limit of {limits.STATEMENT_CHARACTERS:,} characters")
    return parse_statement(Source(text, "").plain, start="value")


@cache
def _parser() -> Lark:
    options = {"parser": "lalr", "start": ["statement", "engines", "value"], "transformer": _Builder()}
    return Lark(grammar_text(), cache=_cache_file(), **options)


def _cache_file() -> str | bool:
    """Where the parser's tables are kept, since building them takes longer than all the rest of a formula's run.

    lark's default is a pickle in the shared temporary folder, where another user could plant one.
    """
    folder = user_folder("XDG_CACHE_HOME", "~/.cache")
    return False if folder is None else os.path.join(folder, f"grammar-{sys.implementation.cache_tag}")


def _atom(token: Token, kind: str = "name") -> Atom:
    start = _offset.get() + (token.start_pos or 0)
    return Atom(start, start + len(token), kind, token.value)


def _key(token: Token) -> Atom:
    """The name in `name =`."""
    start = _offset.get() + (token.start_pos or 0)
    name = token.value[:-1].rstrip()
    return Atom(start, start + len(name), "name", "".join(name.split()))


def _node(part: Node | Token) -> Node:
    return _atom(part) if isinstance(part, Token) else part


def _depth(parts: tuple[Node, ...], span: Node) -> int:
    """The nesting of a node with these parts. Raises `Mistake` past the limit."""
    depth = 1 + max([0, *(getattr(p.value if type(p) is Argument else p, "depth", 0) for p in parts)])
    if depth > limits.NESTING:
        raise too_deep(span)
    return depth


def _operation(operator: str, first: Node | Token, last: Node | Token, *operands: Node) -> Operation:
    span = Node(_node(first).start, _node(last).end)
    return Operation(span.start, span.end, operator, operands, _depth(operands, span))


def _unquoted(token: Token) -> str:
    if token[0] == "'":
        return token[1:-1]
    import json

    try:
        return json.loads(token, strict=False)
    except ValueError:
        raise Mistake(_atom(token), "this text has a backslash that escapes nothing", "write \\\\ for one") from None


@v_args(inline=True)
class _Builder(Transformer[Token, Any]):
    """Builds the syntax tree, with one method for each rule of the grammar; lark calls them as it parses."""

    def trade(
        self,
        label: Token | None,
        words: tuple[Atom, ...],
        before: tuple[Argument, ...],
        _on: Token,
        model: Call | Operation,
        after: tuple[Argument, ...],
        _using: Token | None,
        engines: tuple[Call, ...] | None,
    ) -> TradeNode:
        name = None if label is None else _unquoted(label) if label.type == "STRING" else label.value
        start = (words[0] if label is None else _atom(label)).start
        end = (engines or after or (model,))[-1].end
        if isinstance(model, Call):
            return TradeNode(start, end, name, words, before + after, model, engines or ())
        models = cast(tuple[Call, ...], model.operands)
        return TradeNode(start, end, name, words, before + after, models[0], engines or (), models)

    def words(self, *tokens: Token) -> tuple[Atom, ...]:
        return tuple(map(_atom, tokens))

    def arguments(self, *parts: Node | None) -> tuple[Node, ...]:
        return tuple(part for part in parts if part is not None)

    engines = parameters = clauses = changes = items = arguments

    def argument(self, key: Token, value: Node) -> Argument:
        name = _key(key)
        return Argument(name.start, value.end, name, value)

    def call(self, token: Token, items: tuple[Node, ...] | None, close: Token | None) -> Call:
        name = _atom(token)
        end = name.end if close is None else _atom(close).end
        return Call(name.start, end, name, items, _depth(items or (), name))

    model = call

    def fitted(self, model: Node, _keyword: Token, token: Token) -> Call:
        file = self.text(token)
        if isinstance(model, Atom) and model.kind == "name":
            return Call(model.start, file.end, model, None, 1, file)
        if not isinstance(model, Call):
            raise Mistake(
                model, "only a model can be fitted", 'write one such as GBM(S=100, r=5%, sigma=?) fitted to "…"'
            )
        return Call(model.start, file.end, model.name, model.items, model.depth, file)

    def let(self, keyword: Token, key: Token, value: Node) -> LetNode:
        return LetNode(_atom(keyword).start, value.end, _key(key), value)

    def today(self, keyword: Token, value: Node) -> TodayNode:
        return TodayNode(_atom(keyword).start, value.end, value)

    def calendar(self, keyword: Token, market: Token) -> CalendarNode:
        name = _atom(market)
        return CalendarNode(_atom(keyword).start, name.end, name)

    def include(self, keyword: Token, name: Token) -> IncludeNode:
        file = self.text(name)
        return IncludeNode(_atom(keyword).start, file.end, file)

    def definition(
        self,
        keyword: Token,
        token: Token,
        parameters: tuple[Atom | Argument, ...] | None,
        _close: Token | None,
        clauses: tuple[ClauseNode, ...],
    ) -> DefinitionNode:
        name = _atom(token)
        return DefinitionNode(_atom(keyword).start, name.end, name, parameters or (), clauses)

    def pays(self, keyword: Token, amount: Node, condition: Node | None, when: Node) -> ClauseNode:
        return ClauseNode(_atom(keyword).start, when.end, keyword.lower(), amount, when, condition)

    costs = pays

    def may_stop(self, issuer: Token | None, may: Token, _stop: Token, _for: Token, *rest: Any) -> ClauseNode:
        amount, condition, when = rest
        kind = "issuer may stop" if issuer else "may stop"
        return ClauseNode(_atom(issuer or may).start, when.end, kind, amount, when, condition)

    def ends(self, keyword: Token, _with: Token, amount: Node, condition: Node, when: Node) -> ClauseNode:
        return self.pays(keyword, amount, condition, when)

    def starts(self, keyword: Token, condition: Node, when: Node, _else: Token | None, amount: Node | None) -> Node:
        return ClauseNode(_atom(keyword).start, (amount or when).end, "starts", amount, when, condition)

    def sets(self, keyword: Token, changes: tuple[Argument, ...], condition: Node | None, when: Node) -> ClauseNode:
        return ClauseNode(_atom(keyword).start, when.end, "sets", None, when, condition, changes)

    def may_set(self, may: Token, _set: Token, changes: tuple[Argument, ...], _for: Token | None, *rest: Any) -> Node:
        amount, condition, when = rest
        return ClauseNode(_atom(may).start, when.end, "may set", amount, when, condition, changes)

    def declaration(self, keyword: Token, changes: tuple[Argument, ...]) -> ClauseNode:
        return ClauseNode(_atom(keyword).start, changes[-1].end, keyword.lower(), changes=changes)

    def condition(self, _when: Token, test: Node) -> Node:
        return test

    def anytime(
        self, keyword: Token, _from: Token | None, first: Node | None, _to: Token | None, last: Node | None
    ) -> Anytime:
        return Anytime(_atom(keyword).start, (last or first or _atom(keyword)).end, first, last)

    def per_year(self, _per: Token, year: Token, *window: Any) -> Anytime:
        return self.anytime(year, *window)

    def dated(self, _at: Token, when: Node | Token) -> Node:
        return self.keyword(when) if isinstance(when, Token) else when

    def keyword(self, token: Token) -> Atom:
        return _atom(token.update(value=token.lower()), "keyword")

    def count(self, number: Node, keyword: Token) -> Operation:
        return _operation("dates", number, keyword, number)

    def start(self, keyword: Token, time: Node) -> Operation:
        return _operation("from", keyword, time, time)

    def range(self, first: Node, last: Node, _keyword: Token, step: Node) -> Operation:
        return _operation("range", first, step, first, last, step)

    def periodic(self, keyword: Token, period: Token, *rest: Any) -> Operation:
        bounds = zip(rest[::2], rest[1::2], strict=True)
        ends = [_operation(word.lower(), word, time, time) for word, time in bounds if word is not None]
        return _operation("every", keyword, ends[-1] if ends else period, self.number(period), *ends)

    def items_in_brackets(self, opening: Token, *rest: Any) -> Operation:
        return _operation("list", opening, rest[-1], *(entry for entry in rest[:-1] if entry is not None))

    models = items_in_brackets

    def pair(self, time: Node, amount: Node) -> Operation:
        return _operation("pair", time, amount, time, amount)

    def conditional(self, keyword: Token, test: Node, _then: Token, yes: Node, _else: Token, no: Node) -> Operation:
        return _operation("if", keyword, no, test, yes, no)

    def binary(self, left: Node, operator: Token, right: Node) -> Operation:
        return _operation(operator.lower(), left, right, left, right)

    comparison = binary

    def sign(self, sign: Token, operand: Node) -> Node:
        return _operation("neg", sign, operand, operand) if sign == "-" else operand

    def group(self, inner: Node, _close: Token) -> Node:
        return inner

    def per_asset(self, *parts: Any) -> Operation:
        return _operation("each", parts[0], parts[-1], *parts[:-1])

    def index(self, whole: Node, _opening: Token, number: Node, close: Token) -> Operation:
        return _operation("index", whole, close, whole, number)

    def number(self, token: Token) -> Atom:
        return _atom(token, "number")

    def date(self, token: Token) -> Atom:
        return _atom(token, "date")

    def name(self, token: Token) -> Atom:
        return _atom(token)

    def unknown(self, token: Token) -> Atom:
        return _atom(token, "unknown")

    def text(self, token: Token) -> Atom:
        span = _atom(token)
        return Atom(span.start, span.end, "text", _unquoted(token))
