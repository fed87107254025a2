"""The valuations of a run, in input order."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from attrs import asdict, field, frozen

from dslprice.language.blocks import Interleaved, blocks_of, examples_of, singles_of
from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.parsed import BadRow, ParsedInput
from dslprice.language.semantics.fits import Fit
from dslprice.optional import install_command
from dslprice.pricing.valuation import Valuation
from dslprice.prose import counted

if TYPE_CHECKING:
    import numpy
    import pandas

    from dslprice.analytics.grouping import Label
    from dslprice.analytics.totals import Position, Total
    from dslprice.reporting.summary.layout import Block

_MOST_SHOWN = 200


@frozen(repr=False)
class Report(Sequence[Valuation]):
    """A sequence of valuations. `print` gives the command's tables, and a notebook shows them too."""

    results: Sequence[Valuation] = field(alias="valuations", eq=tuple)
    """The `valuations` as they are held: those of a large book as columns, from which each is built when asked for."""
    input_errors: tuple[Diagnostic, ...] = ()
    """Mistakes in the input, which made no trade."""
    notes: tuple[str, ...] = ()
    """Remarks on the run as a whole."""
    bad_rows: tuple[BadRow, ...] = field(default=(), kw_only=True)
    """The rows of books that made no trade. Each keeps its place among the records."""
    frame_index: pandas.Index | None = field(default=None, kw_only=True, eq=False)
    """The index of the frame that was priced, if one was."""
    by: tuple[str, ...] = field(default=(), kw_only=True)
    """The columns by which its tables and JSON give subtotals."""
    fits: tuple[Fit, ...] = field(default=(), kw_only=True)
    """The models that were fitted to quotes."""

    @cached_property
    def valuations(self) -> tuple[Valuation, ...]:
        return tuple(self.results)

    @property
    def errors(self) -> tuple[Diagnostic, ...]:
        """Every mistake in the input, then every trade that could not be priced."""
        return (*self.input_errors, *(d for v in singles_of(self.results) if v.problem and (d := v.diagnostic)))

    @property
    def prices(self) -> numpy.ndarray[Any, numpy.dtype[numpy.float64]]:
        """The price in each of the records, and so in each row of a book or a frame; NaN where there is none."""
        import numpy

        results = self.results
        prices = numpy.empty(len(results))
        at = results.single_positions if isinstance(results, Interleaved) else slice(None)
        prices[at] = numpy.array([valuation.price for valuation in singles_of(results)], dtype=float)
        for positions, block in blocks_of(results):
            prices[positions] = block.figures.columns["price"]
        return numpy.insert(prices, [row.position for row in self.bad_rows], numpy.nan)

    @property
    def total(self) -> Total | None:
        """The sum of all positions, a trade with no quantity counting once; `None` if there is a sweep."""
        from dslprice.analytics.totals import total_of

        return None if self._has_sweep else total_of(self._positions())

    def subtotals(self, column: str, *more: str) -> dict[Any, Total]:
        """A total for each entry of a book's column, or each value of a parameter; keyed by tuples if by several."""
        from dslprice.analytics.grouping import check_grouping

        check_grouping([valuation.trade for valuation in examples_of(self.results)], (column, *more))
        return {labels if more else labels[0]: total for labels, total in self._subtotals((column, *more)).items()}

    def shown_totals(self) -> tuple[Total | None, dict[tuple[Label, ...], Total]]:
        """The total and the subtotals that belong in output: none unless there are positions, or `by` asks for them."""
        if not (self.by or any(valuation.trade.is_position for valuation in examples_of(self.results))):
            return None, {}
        return self.total, self._subtotals(self.by) if self.by else {}

    @property
    def _has_sweep(self) -> bool:
        return any(valuation.trade.sweep for valuation in singles_of(self.results))

    def _subtotals(self, columns: Sequence[str]) -> dict[tuple[Label, ...], Total]:
        from dslprice.analytics.totals import subtotals_of

        return subtotals_of(self._positions(), columns)

    def _positions(self) -> list[Position]:
        """A position for each valuation, and one with no value for each line or row that has a mistake."""
        from dslprice.analytics.totals import position_of, positions_of

        places = (error.place for error in self.input_errors)
        lost = {(place.file, place.line): BadRow(len(self), place, "") for place in places}
        lost |= {key: row for row in self.bad_rows if (key := (row.place.file, row.place.line)) in lost}
        return [*positions_of(self.results), *map(position_of, lost.values())]

    def brief_errors(self) -> list[Diagnostic]:
        """The `errors`, with one for all the quotes of a book that have no answer. Each of those has its own row."""
        errors = list(self.input_errors)
        quotes: dict[str, list[Valuation]] = {}
        for valuation in singles_of(self.results):
            place = valuation.trade.place
            if valuation.no_answer and place is not None and place.text is None:
                quotes.setdefault(place.file, []).append(valuation)
            elif valuation.diagnostic is not None:
                errors.append(valuation.diagnostic)
        for file, (first, *others) in quotes.items():
            if not others and first.diagnostic is not None:
                errors.append(first.diagnostic)
                continue
            reasons = Counter(valuation.no_answer for valuation in (first, *others)).most_common()
            counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons)
            errors.append(
                Diagnostic(
                    Place(file), f"{len(others) + 1:,} quotes have no implied value ({counts}); each row says why"
                )
            )
        return errors

    @overload
    def __getitem__(self, index: int) -> Valuation: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Valuation]: ...
    def __getitem__(self, index: int | slice) -> Valuation | Sequence[Valuation]:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Valuation]:
        return iter(self.results)

    def to_records(self, *, long: bool = False) -> list[dict[str, Any]]:
        """A flat dict for each trade and bad row, with the CSV's fields. `long`: for each of its rows in time."""
        from dslprice.reporting.records import Records

        records = Records(self.results, self.bad_rows, long)
        return [dict(zip(records.fields, row, strict=True)) for row in records]

    def to_frame(self, *, long: bool = False) -> pandas.DataFrame:
        """The records as a pandas frame. If a frame was priced, each has the index label of its row."""
        from dslprice.reporting.records import Records

        try:
            import pandas
        except ImportError as error:
            raise ImportError(f"to_frame needs pandas: {install_command('pandas')}") from error
        records = Records(self.results, self.bad_rows, long)
        columns = next(records.pages(sys.maxsize), [()] * len(records.fields))
        frame = pandas.DataFrame(dict(zip(records.fields, columns, strict=True)), dtype=object).infer_objects()
        *amounts, _methods = records.added
        frame = frame.astype(dict.fromkeys(("price", "error", *amounts), float))
        if self.frame_index is not None:
            frame.index = self.frame_index.take(frame["line"].to_numpy(int) - 1)
        return frame

    def to_json(self) -> str:
        """The document that `--format json` writes."""
        return "".join(self.json_chunks())

    def json_chunks(self) -> Iterator[str]:
        """The JSON document in pieces, so that a large one need never be held whole."""
        from dslprice.reporting.json_output import fit_fields, json_chunks, result_fields

        total, subtotals = self.shown_totals()
        totals: dict[str, Any] = {"total": asdict(total)} if total else {}
        if self.by:
            totals["subtotals"] = [
                {"by": dict(zip(self.by, labels, strict=True))} | asdict(each) for labels, each in subtotals.items()
            ]
        fits = {"fits": [*map(fit_fields, self.fits)]} if self.fits else {}
        return json_chunks(map(result_fields, self), self.errors, self.notes, **totals, **fits)

    def __repr__(self) -> str:
        prices = [f"{v.price:.7g}" if v.price is not None else "None" for v in self.results[:5]]
        shown = ", ".join([*prices, "..."] if len(self) > 5 else prices)
        errors = f", {counted(len(self.errors), 'error')}" if self.errors else ""
        return f"<Report of {counted(len(self), 'trade')}{errors}{f': {shown}' if shown else ''}>"

    def __str__(self) -> str:
        from dslprice.reporting.summary.layout import as_text

        return "\n".join(as_text(self._blocks(None)))

    def _repr_html_(self) -> str:
        from dslprice.reporting.summary.notebook import as_html

        return as_html(self._blocks(_MOST_SHOWN))

    def tables(self, most: int | None = None) -> Iterator[Block]:
        """The fits, the tables of at most so many trades, and the totals of all."""
        from dslprice.reporting.summary import fits
        from dslprice.reporting.summary.layout import Line
        from dslprice.reporting.summary.sections import summary

        for index, fit in enumerate(self.fits, 1):
            yield from fits.summary(fit)
            if self.results or index < len(self.fits):
                yield Line()
        yield from summary(self.results[:most])
        if most is not None and len(self) > most:
            yield Line(f"and {len(self) - most:,} more trades: to_frame() has them all", "quiet")
        total, subtotals = self.shown_totals()
        if subtotals or (total and total.positions + total.left_out > 1):
            from dslprice.reporting.summary.totals import totals

            yield from totals(total, self.by, subtotals)

    def _blocks(self, most: int | None) -> Iterator[Block]:
        """The tables, notes and errors, with at most so many trades and errors."""
        from dslprice.reporting.summary.layout import Line

        errors = self.brief_errors()
        yield from self.tables(most)
        yield from (Line(note, "note") for note in self.notes)
        for error in errors[:most]:
            yield Line(f"{error.place}: error: {error.message}{f'; {error.hint}' if error.hint else ''}", "bad")
        if most is not None and len(errors) > most:
            yield Line(f"and {len(errors) - most:,} more errors", "bad")


def report_of(valuations: Iterable[Valuation], parsed: ParsedInput, frame_index: pandas.Index | None = None) -> Report:
    """The valuations of an input's trades, with its mistakes, notes and bad rows."""
    results = valuations if isinstance(valuations, Interleaved) else tuple(valuations)
    errors = tuple(parsed.diagnostics)
    notes = tuple(parsed.notes)
    return Report(
        results, errors, notes, bad_rows=tuple(parsed.bad_rows), frame_index=frame_index, fits=tuple(parsed.fits)
    )
