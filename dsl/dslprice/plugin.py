"""Everything that a plugin imports. The built-in engines and words import nothing else."""

from dslprice.contracts import shapes
from dslprice.contracts.arrays import Array, Mask, Values
from dslprice.contracts.clauses import (
    Clause,
    Conditional,
    Costs,
    Ends,
    IssuerMayStop,
    MaySet,
    MayStop,
    Pays,
    Sets,
    SetsAtTouch,
    Starts,
)
from dslprice.contracts.contract import Contract, Event
from dslprice.contracts.expressions import (
    TAU,
    AssetSpot,
    Binary,
    Expr,
    Fixing,
    Function,
    If,
    Kept,
    Negate,
    Number,
    OptionValue,
    Path,
    PathOf,
    S,
    Variable,
    apply,
    as_number,
    maximum,
    minimum,
    rewritten,
    variables,
)
from dslprice.contracts.parameters import NotFinite, Parameter, ParameterError
from dslprice.contracts.terms import HOLDER_RIGHTS, ISSUER_RIGHTS, Term
from dslprice.models.abilities import (
    HasBlackVolatility,
    HasCharacteristic,
    HasConstantElasticity,
    HasLocalVariance,
    HasMarkovState,
    HasReturns,
    HasSquareRootVariance,
    has_ability,
)
from dslprice.models.assets import Assets, assets_of, for_each_asset, with_asset
from dslprice.models.black import black, normal_cdf, normal_pdf
from dslprice.models.cev import CEV
from dslprice.models.dividends import DIVIDENDS, WithDividends
from dslprice.models.gbm import GBM
from dslprice.models.heston import Heston
from dslprice.models.local_variance import BadVolatility, checked_local_variance
from dslprice.models.local_vol import LocalVol
from dslprice.models.model import RATE, RATE_CURVE, SPOT, YIELD, YIELD_CURVE, Model
from dslprice.models.spellings import Black76, BlackScholes, GarmanKohlhagen
from dslprice.models.square_root import SquareRootProcess
from dslprice.models.surfaces import Surface, surface_at
from dslprice.registry.arrays import ArrayEstimate, ArrayTask
from dslprice.registry.engine import Declined, Engine, Request, Task
from dslprice.registry.estimate import BoundaryPoint, CashFlow, Estimate, Kind, Profile, Refinement
from dslprice.registry.hooks import hookimpl
from dslprice.registry.word import Draft, Stage, Word
from dslprice.timeline.backward import roll_back, roll_back_regimes
from dslprice.timeline.enumeration import TooManyRegimes, enumerated_timeline
from dslprice.timeline.evaluation import State, amount_of, evaluate, level_at
from dslprice.timeline.forward import roll_forward
from dslprice.timeline.homogeneity import Homogeneity, homogeneity_of
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.rules import Party, Regime, Rule, Timeline, Trigger
from dslprice.timeline.scenarios import AtState, Scenarios, across_date, applied
from dslprice.timeline.today import known_value, path_today

__all__ = [
    "CEV",
    "DIVIDENDS",
    "GBM",
    "HOLDER_RIGHTS",
    "ISSUER_RIGHTS",
    "RATE",
    "RATE_CURVE",
    "SPOT",
    "TAU",
    "YIELD",
    "YIELD_CURVE",
    "Array",
    "ArrayEstimate",
    "ArrayTask",
    "AssetSpot",
    "Assets",
    "AtState",
    "BadVolatility",
    "Binary",
    "Black76",
    "BlackScholes",
    "BoundaryPoint",
    "CashFlow",
    "Clause",
    "Conditional",
    "Contract",
    "Costs",
    "Declined",
    "Draft",
    "Ends",
    "Engine",
    "Estimate",
    "Event",
    "Expr",
    "Fixing",
    "Function",
    "GarmanKohlhagen",
    "HasBlackVolatility",
    "HasCharacteristic",
    "HasConstantElasticity",
    "HasLocalVariance",
    "HasMarkovState",
    "HasReturns",
    "HasSquareRootVariance",
    "Heston",
    "Homogeneity",
    "If",
    "IssuerMayStop",
    "Kept",
    "Kind",
    "LocalVol",
    "Mask",
    "MaySet",
    "MayStop",
    "Model",
    "Negate",
    "NotFinite",
    "Number",
    "OptionValue",
    "Parameter",
    "ParameterError",
    "Party",
    "Path",
    "PathOf",
    "Pays",
    "Profile",
    "Refinement",
    "Regime",
    "Request",
    "Rule",
    "S",
    "Scenarios",
    "Sets",
    "SetsAtTouch",
    "SquareRootProcess",
    "Stage",
    "Starts",
    "State",
    "Surface",
    "Task",
    "Term",
    "Timeline",
    "TooManyRegimes",
    "Trigger",
    "Values",
    "Variable",
    "WithDividends",
    "Word",
    "across_date",
    "amount_of",
    "applied",
    "apply",
    "as_number",
    "assets_of",
    "black",
    "checked_local_variance",
    "enumerated_timeline",
    "evaluate",
    "for_each_asset",
    "has_ability",
    "homogeneity_of",
    "hookimpl",
    "known_value",
    "level_at",
    "maximum",
    "minimum",
    "normal_cdf",
    "normal_pdf",
    "path_today",
    "rewritten",
    "roll_back",
    "roll_back_regimes",
    "roll_forward",
    "shapes",
    "surface_at",
    "timeline_of",
    "variables",
    "with_asset",
]
