import attrs
import pytest

from dslprice.plugin import GBM, HasBlackVolatility, HasCharacteristic, HasSquareRootVariance, Heston, has_ability

HESTON = Heston(100.0, 0.05, 0.0, v0=0.04, kappa=2.0, theta=0.09, xi=0.3, rho=-0.5)


@attrs.frozen
class WithJumps(GBM):
    intensity: float = 1.0


def test_the_built_in_models_have_their_own_abilities_only():
    gbm = GBM(100.0, 0.05, 0.0, 0.2)
    assert [has_ability(model, HasBlackVolatility) for model in (gbm, HESTON)] == [True, False]
    assert [has_ability(model, HasSquareRootVariance) for model in (gbm, HESTON)] == [False, True]


@pytest.mark.parametrize("ability", [HasBlackVolatility, HasCharacteristic])
def test_a_subclass_inherits_no_ability(ability):
    assert not has_ability(WithJumps(100.0, 0.05, 0.0, 0.2), ability)


def test_breaks_are_the_knots_of_every_curve_but_their_last():
    model = GBM(100.0, ((0.5, 0.04), (2.0, 0.05)), 0.0, ((0.25, 0.2), (0.5, 0.2), (1.0, 0.3)))
    assert model.breaks() == [0.25, 0.5]
    assert model.forwards(0.5) == pytest.approx(((0.1 - 0.02) / 1.5, 0.0, ((0.09 - 0.02) / 0.5) ** 0.5))
