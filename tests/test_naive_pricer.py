"""The naive pricers against values from formulas and from other programs, so that they can serve as judges."""

import pytest

import dslprice
from dslprice.plugin import ISSUER_RIGHTS, Term
from dslprice.testing import KNOWN_PRICES
from tests.naive_memory_pricer import naive_memory_price
from tests.naive_pricer import naive_price

MEMORY = ISSUER_RIGHTS | {Term.KEPT_VALUES, Term.CONDITION}
CHOSEN = (
    "call E=100 on GBM",
    "digital call K=92.8",
    "american put K=40 on GBM(S=36, r=0.06",
    "american put K=100 on GBM(S=93",
    "bermudan put",
    "shout call",
    "modified shout call",
    "installment put",
    "down-and-in put",
    "up-and-out put K=41.3",
    "double-knock-out put",
    "down-and-out call K=99",
    "american down-and-",
    "asian put K=46.1",
    "asian call K=104",
    "european put K=56.5",
    "contract ",
)


@pytest.mark.parametrize("start", CHOSEN)
def test_the_naive_price_is_within_a_basis_point_or_two_of_the_spot(start):
    of_one_shout = (known for known in KNOWN_PRICES if "shouts=" not in known.contract)
    cases = [known for known in of_one_shout if known.contract.startswith(start) and "Assets" not in known.contract]
    assert cases
    for known in cases:
        (trade,) = dslprice.parse(known.contract)
        pricer = naive_memory_price if trade.contract.terms & MEMORY else naive_price
        assert pricer(trade) == pytest.approx(known.value, abs=2e-4 * trade.model.S), known.contract
