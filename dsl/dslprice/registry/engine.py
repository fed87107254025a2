"""The engine protocol: what an engine states, what it is asked, and how it declines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from attrs import field, frozen

from dslprice.contracts.arrays import Array
from dslprice.contracts.contract import Contract
from dslprice.contracts.parameters import Parameter
from dslprice.contracts.shapes import Shape
from dslprice.contracts.terms import Term
from dslprice.models.model import Model
from dslprice.registry.arrays import ArrayEstimate, ArrayTask
from dslprice.registry.estimate import Estimate, Kind


class Declined(Exception):
    """Raised from `Engine.price` when the method turns out not to reach the trade. The message is the reason."""


@frozen
class Request:
    """How well to price, and what else to give. An engine may ignore the wishes for extras."""

    tol: float
    """The absolute error wanted. Refine until it is met or the work limit is reached; the caller notes a miss."""
    settings: Mapping[str, Any] = field(factory=dict)
    """Only the settings that the user wrote, checked against `Engine.settings`, under their first names."""
    seed: int = 0
    greeks: bool = False
    boundary: bool = False
    convergence: bool = False
    profiles: bool = False
    jobs: int = 1
    """Threads that this one price may use. The digits must not depend on it."""
    cashflows: bool = field(default=False, kw_only=True)


Task = tuple[Contract, Model, Request]


class Engine:
    """A pricing method. It states what it understands, and the registry declines everything else for it.

    Defining an engine must be cheap: import numpy, scipy and numba inside `price`, not at the top of its module.
    Engines receive a contract whose continuous barriers today's spot has not yet reached.
    """

    name: ClassVar[str]
    method: ClassVar[str] = ""
    """The method in a few words, for `--list-engines`."""
    family: ClassVar[str] = ""
    """Engines of one family share their method, and so are no check on each other. By default it is the name."""
    kind: ClassVar[Kind] = "numerical"
    """The kind of estimate that it usually gives."""
    models: ClassVar[tuple[type, ...]] = ()
    """Abilities, which match any model that has them, or model classes, which match exactly."""
    shapes: ClassVar[tuple[type[Shape], ...] | None] = None
    """The textbook products that it prices; `None` for a general engine that prices clauses.

    In the class body this hides the module `shapes`: to annotate a method with a shape, name it at the top of the file.
    """
    array_shapes: ClassVar[tuple[type[Shape], ...]] = ()
    """The shapes that `price_arrays` and `imply_arrays` take."""
    terms: ClassVar[frozenset[Term]] = frozenset()
    """The model's terms that it understands and, for a general engine, the contract's too."""
    settings: ClassVar[tuple[Parameter, ...]] = ()
    cost: ClassVar[float] = 1.0
    """Rough seconds per price. `auto` tries engines from the cheapest up."""
    tolerance: ClassVar[float] = 1e-6
    """The default tolerance, as a share of the spot."""
    gives_cashflows: ClassVar[bool] = False
    """Whether it meets a wish for `cashflows`. `auto` then asks it, even once another engine has given the price."""

    def decline(self, contract: Contract, model: Any, request: Request) -> str | None:
        """A reason not to price a trade that fits the statements above, found without any real work."""
        return None

    def cost_for(self, contract: Contract, model: Any, request: Request) -> float:
        """Rough seconds for this trade. Under `auto` the engines that define this share out their places by it."""
        return self.cost

    def kind_for(self, contract: Contract, model: Any) -> Kind:
        """The kind of estimate that this trade will get."""
        return self.kind

    def instead(self, contract: Contract, model: Model) -> str | None:
        """The name of the engine to suggest for a trade that this one does not understand."""
        return None

    def repeats(self, contract: Contract, model: Model) -> str | None:
        """The name of an engine whose method this one comes down to on this trade. It is no second opinion then."""
        return None

    def price(self, contract: Contract, model: Any, request: Request) -> Estimate:
        raise NotImplementedError

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        """Price accepted trades together, where that is faster. Each one left as `None` goes to `price`."""
        return [None] * len(tasks)

    def sample_paths(self, model: Any, times: Sequence[float], count: int, seed: int) -> Array | None:
        """For plots: the spot, with a column for each path and a row for each time, from 0 and with any dividend's."""
        return None

    def price_arrays(self, task: ArrayTask) -> ArrayEstimate | None:
        """Price every row at once, or with `None` leave them all to `price`. Threads may call this side by side."""
        return None

    def imply_arrays(self, task: ArrayTask, quotes: Array) -> ArrayEstimate | None:
        """As `price_arrays`, at the Black volatilities that give these prices. The model's own is a placeholder."""
        return None
