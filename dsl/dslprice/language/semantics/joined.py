"""`Assets(…)` as one flat list of parameters, such as `sigma[2]`, so that sweeps, `?` and books serve it as any model.

The rate `r` is one parameter for all. The correlation is `rho`, and `rho[1,2]` wins over it for one pair.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping
from functools import cache, cached_property
from itertools import combinations
from typing import Any, ClassVar, TypeAlias

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.semantics.lookup import HISTORY, by_spelling
from dslprice.language.semantics.values import PerAsset, check_count, described, indexed, stem_of, write_value
from dslprice.models.assets import CORRELATION, Assets
from dslprice.models.model import RATE_CURVE, SPOT, Model


@attrs.frozen
class Joined:
    """Stands where a model's class does: it has `parameters`, and is called with their values."""

    kinds: tuple[type[Model], ...]
    name: ClassVar[str] = Assets.name
    spot_name: ClassVar[str] = SPOT.name

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        own = (self.flat(p, index) for index, kind in enumerate(self.kinds) for p in kind.parameters)
        pairs = (_of_pair(*pair) for pair in self._pairs())
        return (*dict.fromkeys(own), attrs.evolve(CORRELATION, required=False), *pairs)

    @cached_property
    def histories(self) -> tuple[Parameter, ...]:
        return tuple(self.flat(HISTORY, index) for index in range(len(self.kinds)))

    @cached_property
    def for_all(self) -> tuple[Parameter, ...]:
        """The assets' parameters without an index. Each takes one value for all, or one for each."""
        own = (p for kind in self.kinds for p in kind.parameters if p is not _rate_of(kind))
        return tuple({p.name: p for p in own}.values())

    def flat(self, parameter: Parameter, index: int) -> Parameter:
        """One asset's parameter as it is known here."""
        kind = self.kinds[index]
        if parameter is _rate_of(kind):
            return RATE_CURVE
        aliases = tuple(indexed(alias, index) for alias in parameter.aliases)
        required = parameter.required or parameter.name == kind.spot_name
        return attrs.evolve(parameter, name=indexed(parameter.name, index), aliases=aliases, required=required)

    def flattened(self, parameter: Parameter, value: Any) -> list[tuple[Parameter, Any]]:
        """The flat parameters that a value gives, with their unconverted values. Raises `ParameterError`."""
        name, count = parameter.name, len(self.kinds)
        if name == CORRELATION.name and isinstance(value, PerAsset):
            return list(self._entries(value))
        if name == RATE_CURVE.name and isinstance(value, PerAsset):
            check_count(value, count, name)
            return [(parameter, one_rate(dict(enumerate(value))))]
        if name in (CORRELATION.name, RATE_CURVE.name) or name != stem_of(name):
            return [(parameter, value)]
        if not isinstance(value, PerAsset) and (value is ... or (parameter is HISTORY and value)):
            raise ParameterError(f"{name} is one for each asset", name, f"say whose is meant, as in {name}[1]=…")
        check_count(value, count, name)
        values = []
        for index, kind in enumerate(self.kinds):
            if (own := by_spelling((HISTORY, *kind.parameters)).get(name.lower())) is None:
                message = f"asset {index + 1} is under {kind.name}, which takes no {name}"
                raise ParameterError(message, name, f"say whose is meant, as in {name}[1]=…")
            values.append((self.flat(own, index), value[index] if isinstance(value, PerAsset) else value))
        if type(value) is tuple and len(value) > 1 and type(value[0]) is not tuple and name != "dividends":
            hint = f"round brackets hold one value for each asset; to sweep one asset's, write {name}[1]=[…]"
            raise ParameterError(f"{name} cannot be swept for all assets at once", name, hint)
        return values

    def __call__(self, **values: Any) -> Assets:
        assets = []
        for index, (kind, own) in enumerate(self.by_asset(values)):
            try:
                assets.append(kind(**own))
            except ParameterError as error:
                name = error.parameter and indexed(error.parameter, index)
                raise ParameterError(f"asset {index + 1}: {error.message}", name, error.hint) from None
        rho = self.correlation(values)
        return Assets(assets, tuple(map(tuple, rho)) if isinstance(rho, PerAsset) else rho)

    def by_asset(self, values: Mapping[str, Any]) -> Iterator[tuple[type[Model], dict[str, Any]]]:
        """Each asset's model, and its values by their own names."""
        for index, kind in enumerate(self.kinds):
            yield kind, {p.name: values[self.flat(p, index).name] for p in kind.parameters}

    def correlation(self, values: Mapping[str, Any]) -> Any:
        """One value for all pairs, or the matrix. Raises `ParameterError` if some pair has none."""
        count, shared = len(self.kinds), values.get(CORRELATION.name)
        given = {pair: value for pair in self._pairs() if (value := values.get(_of_pair(*pair).name)) is not None}
        if shared is None and len(given) < len(self._pairs()):
            raise ParameterError(f"Assets needs rho ({CORRELATION.doc})", CORRELATION.name, "add rho=…")
        if not given:
            return shared
        rows = (
            [1.0 if i == j else given.get((i, j), given.get((j, i), shared)) for j in range(count)]
            for i in range(count)
        )
        return PerAsset(map(PerAsset, rows))

    def values_of(self, model: Assets) -> dict[str, Any]:
        """The flat values that give the model."""
        values = {
            self.flat(p, index).name: getattr(asset, p.name)
            for index, asset in enumerate(model.as_written)
            for p in asset.parameters
        }
        if not isinstance(model.rho, tuple):
            return values | {CORRELATION.name: model.rho}
        return values | {_of_pair(i, j).name: model.rho[i][j] for i, j in self._pairs()}

    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.kinds)), 2))

    def _entries(self, matrix: PerAsset) -> Iterator[tuple[Parameter, Any]]:
        count = len(self.kinds)
        if len(matrix) != count or any(not isinstance(row, PerAsset) or len(row) != count for row in matrix):
            hint = "write one number for all pairs, or a matrix such as ((1, .5), (.5, 1))"
            raise ParameterError(f"rho needs {count} rows of {count} numbers, one for each asset", "rho", hint)
        for i in range(count):
            for j in range(i + 1):
                if matrix[i][j] != (1.0 if i == j else matrix[j][i]):
                    rule = "has 1 on its diagonal" if i == j else f"is symmetric, with {_shown(matrix[j][i])} opposite"
                    place = f"row {i + 1}, column {j + 1} of rho"
                    raise ParameterError(f"{place} is {_shown(matrix[i][j])}: a correlation {rule}", "rho")
        return ((_of_pair(i, j), matrix[i][j]) for i, j in self._pairs())


ModelKind: TypeAlias = type[Model] | Joined


joined: Callable[..., Joined] = cache(Joined)
"""One for each choice of models, so that its parameters are listed once."""


def kind_of(model: Model) -> ModelKind:
    return joined(tuple(map(type, model.as_written))) if type(model) is Assets else type(model)


def values_of(model: Model) -> dict[str, Any]:
    """The values from which its kind builds the model, by first name."""
    if type(model) is Assets:
        return joined(tuple(map(type, model.as_written))).values_of(model)
    return {parameter.name: getattr(model, parameter.name) for parameter in model.parameters}


def owner_of(model: Model, name: str) -> tuple[Model, str]:
    """The model of the asset to which a flat parameter belongs, and its name there; else the model and the name."""
    for index, asset in enumerate(model.as_written if type(model) is Assets else ()):
        if name == indexed(stem_of(name), index):
            return asset, stem_of(name)
    return model, name


def spellings_in(kind: ModelKind, with_history: bool) -> dict[str, Parameter]:
    """All that may stand in a model's brackets, by spelling."""
    history = [HISTORY, *(kind.histories if isinstance(kind, Joined) else ())] if with_history else []
    return (
        by_spelling(history)
        | by_spelling(kind.for_all if isinstance(kind, Joined) else ())
        | by_spelling(kind.parameters)
    )


def is_correlation(parameter: Parameter) -> bool:
    """Whether it is `rho` or `rho[1,2]`. `rho[1]` would be a parameter of the first asset's own model."""
    return parameter.name == CORRELATION.name or "," in parameter.name


def is_replaced(parameter: Parameter, names: Container[str]) -> bool:
    """Whether a named model's value gives way to those of these names. `rho` replaces a whole matrix."""
    stem = stem_of(parameter.name)
    is_assets_own = stem == CORRELATION.name and not is_correlation(parameter)
    return parameter.name in names or (stem in names and not is_assets_own)


def one_rate(rates: Mapping[int, Any]) -> Any:
    """The rate that the assets of these indices share. Raises `ParameterError`."""
    (first, rate), *others = rates.items()
    for index, other in others:
        if other != rate:
            message = f"asset {index + 1} has r={_shown(other)}, and asset {first + 1} has r={_shown(rate)}"
            hint = "the assets share one currency, so give them the same rate, or give it once: Assets(…, r=…)"
            raise ParameterError(message, RATE_CURVE.name, hint)
    return rate


def _rate_of(kind: type[Model]) -> Parameter | None:
    return next((p for p in kind.parameters if RATE_CURVE.name in (p.name, *p.aliases)), None)


@cache
def _of_pair(first: int, second: int) -> Parameter:
    name, mirrored = f"rho[{first + 1},{second + 1}]", f"rho[{second + 1},{first + 1}]"
    return Parameter(name, "a correlation", aliases=(mirrored,), minimum=-1, maximum=1)


def _shown(value: Any) -> str:
    return write_value(value)[:60] if isinstance(value, float | tuple) or value is ... else described(value)
