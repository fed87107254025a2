"""How much of a trade is held, as brokers write it: Buy and Sell beside a quantity, and a contract's size by name."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.headings import key_of, squeezed
from dslprice.inputs.books.numbers import is_bare_number
from dslprice.inputs.books.table import Table, Unreadable, is_blank, quoted, tidy

_DIRECTION_NAMES = ("buysell", "longshort", "bs", "ls", "direction", "side", "action", "position", "tradeside")
_SIGNS = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "long", "l", "buytoopen", "buytoclose", "bto", "btc"), 1),
    **dict.fromkeys(("sell", "s", "sold", "sld", "short", "selltoopen", "selltoclose", "sto", "stc", "sellshort"), -1),
}
_SIZES = {"regular": 100, "mini": 10}


def shares_in_contract(cell: Any) -> Any:
    """The multiplier for a cell under `Contract size`, which may name a listed option's size."""
    return _SIZES.get(key_of(cell), cell)


def read_directions(table: Table, columns: Columns, candidates: list[int]) -> None:
    """If a column says Buy and Sell, or Long and Short, give the quantities its signs. With no quantity, each is 1."""
    named = (i for name in _DIRECTION_NAMES for i in candidates if squeezed(columns.headings[i]) == name)
    index = next((i for i in named if _SIGNS.keys() & set(map(squeezed, table.texts(i)))), None)
    if index is None:
        return
    held = next((i for i, key in columns.parameters.items() if key.lower() in ("quantity", "qty")), None)
    sides = table.column(index)
    signs = {text: _SIGNS.get(squeezed(text)) for text in set(map(str, sides))}
    amounts = [1] * len(sides) if held is None else table.column(held)
    signed = [_signed(amount, side, signs[str(side)]) for amount, side in zip(amounts, sides, strict=True)]
    source = index if held is None else held
    columns.direction = index
    derived = columns.append(table, columns.headings[source], columns.origin(source), signed)
    columns.parameters[derived] = "quantity" if held is None else columns.parameters.pop(held)
    columns.optional.add(derived)


def _signed(amount: Any, side: Any, sign: int | None) -> Any:
    """The quantity, negative if it is sold. Some exports write both Sell and a minus, which is short once."""
    if sign is None:
        return amount if is_blank(side) else Unreadable(f"{quoted(side)} is neither buy nor sell")
    text = tidy(amount)
    if text.startswith(("-", "(")) or text.endswith("-"):
        return amount if sign < 0 else Unreadable(f"{quoted(text)} is short, but the row says {quoted(side)}")
    if not text:
        return sign
    if sign > 0:
        return amount
    if isinstance(amount, int | float | Decimal):
        return -amount
    if is_bare_number(text):
        return type(amount)(f"-{text.removeprefix('+')}")
    return Unreadable(f"{quoted(text)} is not a number")
