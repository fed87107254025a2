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
