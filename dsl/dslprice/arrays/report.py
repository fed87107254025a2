"""What `price_arrays` returns."""

from __future__ import annotations

from attrs import frozen

from dslprice.contracts.arrays import Array


@frozen(eq=False, repr=False)
class ArrayReport:
    """Results in arrays of the columns' common shape. A row that has a problem holds NaN in all of them."""

    price: Array
    error: Array
    """The two-sided bound on `price`; NaN where that is only a lower bound or an approximation."""
    greeks: dict[str, Array]
    greek_errors: dict[str, Array]
    solved: dict[str, Array]
    """With `?`: the answers, under the parameter's first name."""
    solved_errors: dict[str, Array]
    problems: dict[int, str]
    """By rising flat index, why a row has no price."""
    notes: dict[int, tuple[str, ...]]
    """By flat index, the remarks on each row that was priced by itself, and on the first of the others."""

    def __repr__(self) -> str:
        parts = [f"shape {self.price.shape}", *(f"solved for {name}" for name in self.solved)]
        parts += ["with Greeks"] if self.greeks else []
        if self.problems:
            row, reason = next(iter(self.problems.items()))
            parts.append(f"{len(self.problems):,} not priced, the first at {row}: {reason}")
        return f"<ArrayReport: {', '.join(parts)}>"
