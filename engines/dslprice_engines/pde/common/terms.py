"""The terms that every general grid prices. Importing this loads no numpy."""

from dslprice.plugin import Term

# Spelt out, so that a term added later is declined until the grids learn it.
GRID_TERMS = frozenset(
    {
        Term.PAYS_ON_DATES,
        Term.COSTS_PER_YEAR,
        Term.COSTS_ON_DATES,
        Term.STOP_ANYTIME,
        Term.STOP_ON_DATES,
        Term.ENDS_ANYTIME,
        Term.ENDS_ON_DATES,
        Term.STARTS_ANYTIME,
        Term.STARTS_ON_DATES,
        Term.MOVING_LEVEL,
        Term.OPTION_VALUE,
        Term.MARKET_RATES,
    }
)
MEMORY_TERMS = frozenset(
    {
        Term.CONDITION,
        Term.KEPT_VALUES,
        Term.SETS_AT_TOUCH,
        Term.MAY_SET_ANYTIME,
        Term.MAY_SET_ON_DATES,
        Term.ISSUER_ANYTIME,
        Term.ISSUER_ON_DATES,
    }
)
"""Those of contracts that remember, and of the rights that came with them."""
