"""The valuations of a run, in input order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

from attrs import field, frozen

from dslprice.language.diagnostics import Diagnostic
from dslprice.language.parsed import BadRow, ParsedInput
from dslprice.optional import install_command
from dslprice.pricing.valuation import Valuation
from dslprice.prose import counted

if TYPE_CHECKING:
    import pandas

    from dslprice.reporting.summary.layout import Block

_MOST_SHOWN = 200


@frozen(repr=False)
class Report(Sequence[Valuation]):
    """A sequence of valuations. `print` gives the command's tables, and a notebook shows them too."""

    valuations: tuple[Valuation, ...]
    input_errors: tuple[Diagnostic, ...] = ()
    """Mistakes in the input, which made no trade."""
    notes: tuple[str, ...] = ()
    """Remarks on the run as a whole."""
    bad_rows: tuple[BadRow, ...] = field(default=(), kw_only=True)
    """The rows of books that made no trade. Each keeps its place among the records."""
    frame_index: pandas.Index | None = field(default=None, kw_only=True, eq=False)
    """The index of the frame that was priced, if one was."""

    @property
    def errors(self) -> tuple[Diagnostic, ...]:
        """Every mistake in the input, then every trade that could not be priced."""
        return (*self.input_errors, *(d for v in self.valuations if v.problem and (d := v.diagnostic)))

    @overload
    def __getitem__(self, index: int) -> Valuation: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Valuation]: ...
    def __getitem__(self, index: int | slice) -> Valuation | Sequence[Valuation]:
        return self.valuations[index]

    def __len__(self) -> int:
        return len(self.valuations)

    def __iter__(self) -> Iterator[Valuation]:
        return iter(self.valuations)

    def to_records(self, *, long: bool = False) -> list[dict[str, Any]]:
        """A flat dict for each trade and bad row, with the CSV's fields. `long`: for each boundary point and step."""
        from dslprice.reporting.records import Records

        records = Records(self.valuations, self.bad_rows, long)
        return [dict(zip(records.fields, row, strict=True)) for row in records]

    def to_frame(self, *, long: bool = False) -> pandas.DataFrame:
        """The records as a pandas frame. If a frame was priced, each has the index label of its row."""
        from dslprice.reporting.records import Records

        try:
            import pandas
        except ImportError as error:
            raise ImportError(f"to_frame needs pandas: {install_command('pandas')}") from error
        records = Records(self.valuations, self.bad_rows, long)
        frame = pandas.DataFrame(list(records), columns=records.fields).astype({"price": float, "error": float})
        if self.frame_index is not None:
            frame.index = self.frame_index.take(frame["line"].to_numpy(int) - 1)
        return frame

    def to_json(self) -> str:
        """The document that `--format json` writes."""
        return "".join(self.json_chunks())

    def json_chunks(self) -> Iterator[str]:
        """The JSON document in pieces, so that a large one need never be held whole."""
        from dslprice.reporting.json_output import json_chunks, result_fields

        return json_chunks(map(result_fields, self), self.errors, self.notes)

    def __repr__(self) -> str:
        prices = [f"{v.price:.7g}" if v.price is not None else "None" for v in self.valuations[:5]]
        shown = ", ".join([*prices, "..."] if len(self) > 5 else prices)
        errors = f", {counted(len(self.errors), 'error')}" if self.errors else ""
        return f"<Report of {counted(len(self), 'trade')}{errors}{f': {shown}' if shown else ''}>"

    def __str__(self) -> str:
        from dslprice.reporting.summary.layout import as_text

        return "\n".join(as_text(self._blocks(None)))

    def _repr_html_(self) -> str:
        from dslprice.reporting.summary.notebook import as_html

        return as_html(self._blocks(_MOST_SHOWN))

    def _blocks(self, most: int | None) -> Iterator[Block]:
        """The tables, notes and errors, with at most so many trades and errors."""
        from dslprice.reporting.summary.layout import Line
        from dslprice.reporting.summary.sections import summary

        errors = self.errors
        yield from summary(self.valuations[:most])
        if most is not None and len(self) > most:
            yield Line(f"and {len(self) - most:,} more trades: to_frame() has them all", "quiet")
        yield from (Line(note, "note") for note in self.notes)
        for error in errors[:most]:
            yield Line(f"{error.place}: error: {error.message}{f'; {error.hint}' if error.hint else ''}", "bad")
        if most is not None and len(errors) > most:
            yield Line(f"and {len(errors) - most:,} more errors", "bad")


def report_of(valuations: Iterable[Valuation], parsed: ParsedInput, frame_index: pandas.Index | None = None) -> Report:
    """The valuations of an input's trades, with its mistakes, notes and bad rows."""
    errors = tuple(parsed.diagnostics)
    notes = tuple(parsed.notes)
    return Report(tuple(valuations), errors, notes, bad_rows=tuple(parsed.bad_rows), frame_index=frame_index)
