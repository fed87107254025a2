"""The gradient of a traced formula, by one backward pass over its instructions (adjoint differentiation)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from dslprice_engines.montecarlo.vm import interpreter as op
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, Vector, add_product, exp, log

_PARTIALS: dict[int, Callable[[Vector, Traced, Traced], Sequence[Traced]]] = {
    op.ADD: lambda result, a, b: (1.0, 1.0),
    op.MULTIPLY: lambda result, a, b: (b, a),
    op.DIVIDE: lambda result, a, b: (result.tracer.emit(op.DIVIDE, 1.0, b), -result / b),
    op.MAXIMUM: lambda result, a, b: (1.0 - (is_second := 1.0 * (a < b)), is_second),
    op.SELECT: lambda result, a, b: (0.0, a, 1.0 - a),
    op.SQRT: lambda result, a, b: (0.5 / result,),
    op.EXP: lambda result, a, b: (result,),
    op.LOG: lambda result, a, b: (1.0 / a,),
    op.CDF: lambda result, a, b: (exp(-0.5 * a * a) * (2 * math.pi) ** -0.5,),
    op.POWER: lambda result, a, b: (b * result.tracer.emit(op.POWER, a, b - 1.0), result * log(a)),
}
"""By operation, the result's derivative in each operand. A comparison has none."""


def value_and_gradient(
    tracer: Tracer, function: Callable[[Sequence[Traced]], Traced], point: Sequence[Traced]
) -> tuple[Traced, list[Traced]]:
    """The work is a few times that of the function, however many its arguments."""
    inputs = [tracer.emit(op.ADD, number) for number in point]
    value = function(inputs)
    adjoints: dict[int, Traced] = {value.slot: value.scale} if isinstance(value, Vector) else {}
    for slot in range(max(adjoints, default=0), inputs[-1].slot, -1):
        operation, *sources, _ = tracer.code[slot]
        if slot not in adjoints or operation not in _PARTIALS:
            continue
        scales, shifts = tracer.numbers[slot][0:6:2], tracer.numbers[slot][1:6:2]
        a, b = (Vector(tracer, sources[n], scales[n], shifts[n]) if sources[n] else shifts[n] for n in (0, 1))
        partials = _PARTIALS[operation](Vector(tracer, slot, 1.0, 0.0), a, b)
        for source, scale, partial in zip(sources, scales, partials, strict=False):
            if source:
                adjoints[source] = add_product(adjoints.get(source, 0.0), adjoints[slot], scale * partial)
    return value, [adjoints.get(each.slot, 0.0) for each in inputs]
