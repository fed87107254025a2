"""Answer the language's requests for a history's file."""

from __future__ import annotations

import os

from attrs import define, field

from dslprice.contracts.parameters import ParameterError
from dslprice.language.diagnostics import InputError
from dslprice.language.files import read_bytes, version_of
from dslprice.language.semantics.seasoning import HISTORY, spots_of
from dslprice.language.semantics.values import Spots


@define
class Histories:
    """What a scope calls for `history="file"`. It remembers each answer, a failure too, until the file changes.

    `decimal` and `dates` are as for a book.
    """

    decimal: str | None = None
    dates: str | None = None
    _answers: dict[tuple[object, ...], Spots | tuple[str, str | None]] = field(factory=dict, init=False)

    def __call__(self, path: str) -> Spots:
        """Raises `ParameterError`."""
        key = (path, version_of(path))
        if key not in self._answers:
            self._answers[key] = self._read(path)
        if not isinstance(answer := self._answers[key], Spots):
            raise ParameterError(f"the history cannot be read: {answer[0]}", HISTORY.name, answer[1])
        return answer

    def _read(self, path: str) -> Spots | tuple[str, str | None]:
        """The spots, or a cause and its mend."""
        from dslprice.inputs.books.cells import Spelling
        from dslprice.inputs.books.spots import spots_in

        try:
            data = read_bytes(os.path.abspath(path))
            spots = spots_of(tuple(spots_in(data, path, Spelling(self.decimal, self.dates))))
            return spots or (f"{path}: it holds no spot", "for a trade with no past fixing, write history=[]")
        except InputError as error:
            first = error.diagnostics[0]
            return f"{path}{f':{first.place.line}' if first.place.line else ''}: {first.message}", first.hint
        except ParameterError as error:
            return f"{path}: {error.message}", error.hint
