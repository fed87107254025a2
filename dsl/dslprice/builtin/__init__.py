"""The built-in words and models, registered as any plugin's are."""

from dslprice.builtin import barriers, figures, paths, payoffs, rights
from dslprice.plugin import (
    CEV,
    GBM,
    Assets,
    Black76,
    BlackScholes,
    GarmanKohlhagen,
    Heston,
    LocalVol,
    Model,
    Word,
    hookimpl,
)


@hookimpl
def dslprice_words() -> list[Word]:
    return [*payoffs.WORDS, *rights.WORDS, *barriers.WORDS, *paths.WORDS, *figures.WORDS]


@hookimpl
def dslprice_models() -> list[type[Model]]:
    return [GBM, Heston, CEV, LocalVol, BlackScholes, Black76, GarmanKohlhagen, Assets]
