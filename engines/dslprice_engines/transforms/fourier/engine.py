"""`fourier`: Europeans and digitals under any model that has a characteristic function.

With k = log(F/K) and φ the characteristic function of log(S_T/F), along the line z = u − iα for any 0 < α < 1,

    E[min(S_T, K)] = (K/π) Re ∫₀^∞ exp(izk) φ(z) / (z(z + i)) du,

which is Lewis's formula. Calls and puts follow from it, digitals are its derivative in K, and delta and gamma its
derivatives in k. The integral is taken to rounding accuracy whatever the tolerance, since that costs little more.
In `arrays` it is taken to the tolerance.
"""

from __future__ import annotations

from dslprice.plugin import (
    ArrayEstimate,
    ArrayTask,
    Contract,
    Engine,
    Estimate,
    HasCharacteristic,
    HasSquareRootVariance,
    Model,
    Request,
    Term,
    has_ability,
    shapes,
)


class Fourier(Engine):
    """The engine of Lewis's formula."""

    name = "fourier"
    method = "the characteristic function, inverted by Filon quadrature"
    models = (HasCharacteristic,)
    shapes = array_shapes = (shapes.European, shapes.Digital)
    terms = frozenset({Term.CURVES})
    cost = 5e-4

    def instead(self, contract: Contract, model: Model) -> str | None:
        return "adi" if has_ability(model, HasSquareRootVariance) and not contract.paths else None

    def price(self, contract: Contract, model: Model, request: Request) -> Estimate:
        from dslprice_engines.transforms.fourier.lewis import estimate

        assert isinstance(contract.shape, shapes.European | shapes.Digital)
        return estimate(contract.shape, model, request)

    def price_arrays(self, task: ArrayTask) -> ArrayEstimate:
        from dslprice_engines.transforms.fourier.arrays import estimate

        return estimate(task)
