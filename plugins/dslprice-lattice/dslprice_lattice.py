"""`lattice`: a binomial tree for European and American options, finished by Black's formula."""

import math

from dslprice.plugin import GBM, Contract, Engine, Estimate, Parameter, Request, black, hookimpl, shapes

Option = shapes.European | shapes.American
STEPS = Parameter("steps", "the most steps of a tree", "count", default=6400, minimum=400, maximum=6400)


def roll_back(option: Option, model: GBM, steps: int) -> tuple[float, float]:
    """The value on one tree, and what the place of a nearby stopping boundary among the nodes can be worth."""
    import numpy as np  # Not at the top: every command imports this module, and few use it.

    r, dividend_yield, sigma = model.constants()
    side, strike, dt = option.side, option.strike, option.expiry / steps
    move, growth, half = sigma * math.sqrt(dt), math.exp((r - dividend_yield) * dt), 0.5 * math.exp(-r * dt)
    down = growth * math.exp(-move) / math.cosh(move)  # Up and down are equally likely, and average to `growth`.
    dividend, interest = -side * math.expm1(-dividend_yield * dt), -side * strike * math.expm1(-r * dt)
    least = 0.0 if isinstance(option, shapes.American) else -math.inf

    # Black's formula takes the last two steps. With fewer, the price wobbles as the strike moves between the nodes.
    spots = model.S * np.exp((steps - 2) * math.log(down) + 2 * move * np.arange(steps - 1))
    values = math.exp(-2 * r * dt) * np.asarray(black(side, spots * growth**2, strike, move * 2**0.5))
    excess = np.maximum(values - side * (spots - strike), least)  # Over what exercise pays: 0 where the holder stops.
    while len(spots) > 1:
        spots, stops = spots[:-1] / down, excess == least
        children = half * (excess[:-1] + excess[1:])
        loss = dividend * spots - interest  # What exercising one step later costs.
        excess = np.maximum(children - loss, least)
        # If just one child stops, the boundary lies between the two. Beside it the excess is a parabola (smooth
        # pasting), whose root falls by √loss in half a cell. Without this the error jumps about as the steps change.
        for node in np.flatnonzero(stops[:-1] != stops[1:]):
            if children[node] < 2 * loss[node]:
                excess[node] = max(math.sqrt(2 * children[node]) - math.sqrt(loss[node]), 0.0) ** 2
    # The parabola is out by a share 1/√steps of the loss, and counts the less the more cells away it is.
    is_in_doubt = least == 0 and loss[0] > 0 and children[0] > 0
    doubt = 2 * loss[0] / math.sqrt(steps * (1 + excess[0] / loss[0])) if is_in_doubt else 0.0
    return float(excess[0]) + side * (model.S - strike), float(doubt)


class Lattice(Engine):
    name = "lattice"
    method = "a binomial tree, extrapolated"
    models = (GBM,)
    shapes = (shapes.European, shapes.American)
    settings = (STEPS,)
    cost = 2.0  # Above every built-in engine's, so that `auto` comes here last.

    def decline(self, contract: Contract, model: GBM, request: Request) -> str | None:
        r, dividend_yield, sigma = model.constants()
        spread, drift = sigma * math.sqrt(contract.expiry), (r - dividend_yield) * contract.expiry
        if spread > 5 or max(abs(r), abs(dividend_yield)) * contract.expiry > 10:
            return "the spot ranges too widely for a tree; use fd"
        if isinstance(contract.shape, shapes.American) and abs(drift) > 5 * spread:
            return "the drift outruns the volatility, so a tree steps over the stopping boundary; use fd"
        return None

    def price(self, contract: Contract, model: GBM, request: Request) -> Estimate:
        option, most = contract.shape, request.settings.get("steps", STEPS.default)
        assert isinstance(option, Option)
        size = model.discount(0.0, option.expiry) * (model.S * model.growth(0.0, option.expiry) + option.strike)
        values: list[float] = []
        for steps in (most // 32 * 2**doublings for doublings in range(6)):
            value, doubt = roll_back(option, model, steps)
            values.append(value)
            if len(values) >= 4:
                # The error falls as 1/steps, but unevenly: two extrapolations can agree by luck, so compare three.
                first, second, third = (2 * values[k] - values[k - 1] for k in (-3, -2, -1))
                error = 2 * max(abs(third - second), abs(second - first)) + doubt + 1e-15 * steps * (size + value)
                if error <= request.tol:
                    break
        return Estimate("numerical", max(third, 0.0), error, details={"steps": steps})


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Lattice()]
