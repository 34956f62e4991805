"""Every method, declared once. The Python API, the command line, the server and the page all read this table."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from cpcscreen.engine.kernels.codes import DECILES, SPARE_SAMPLES

METHOD_OPTIONS = ("tau", "iota", "ties", "test", "confounders")
_COPULA, _QUANTILE = ("tau", "iota", "ties", "test"), ("tau", "ties")


@dataclass(frozen=True)
class Column:
    """One that a method adds to the table. Its statistics have it as the field `stored_as`."""

    name: str
    title: str
    # A group is stored as its code, a step or a signal as 0 for none, and features as their positions. A limit is one
    # end of the 95% interval of the column whose name it begins with.
    holds: Literal["number", "group", "step", "features", "limit"] = "number"
    # Whether it is worth a first glance, and so stands before rho in a short table.
    leads: bool = True

    @property
    def stored_as(self) -> str:
        return "given" if self.holds == "features" else self.name


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    help: str
    # "module:Class" in engine/methods: its stages and its words, imported only when they are needed.
    stages: str
    columns: tuple[Column, ...] = ()
    # Those of METHOD_OPTIONS that mean something to it, and those that it accepts to no effect.
    options: tuple[str, ...] = ()
    ignores: tuple[str, ...] = ()
    # What it takes beside a number. Without `groups`, two groups are taken as two numbers.
    takes: tuple[Literal["groups", "event", "subject", "interaction"], ...] = ()
    adjusts: bool = False
    has_test: bool = True
    is_signed: bool = True
    fixed_taus: tuple[float, ...] = ()
    needs_finite_response: bool = False
    # Whether only the order of a feature's values counts, so that gaps can be put below them.
    ranks_features: bool = False
    # Whether it takes `feature_scores`.
    chooses_scores: bool = False
    # Whether a profile or a comparison is of its own statistic.
    has_profile: bool = False
    # The same method with covariates, or without them.
    twin: str | None = None
    # How many more samples it needs than the design has columns.
    spare_samples: int = SPARE_SAMPLES
    # The oldest format that can hold its results.
    format_version: int = 3

    @property
    def has_effect(self) -> bool:
        return any(column.name == "effect" for column in self.columns)

    @property
    def finds_signals(self) -> bool:
        """Then their leads are selected, and the level of the search is the only rule."""
        return any(column.name == "signal" for column in self.columns)


# The paper's protocol gives `ties` to every method alike.
_of_the_paper = partial(Method, stages="paper:Correlation", ignores=("ties",), format_version=1)
_copula = partial(_of_the_paper, options=_COPULA, ranks_features=True, has_profile=True)
_joint = partial(
    _of_the_paper,
    stages="joint:Joint",
    columns=(
        Column("step", "Step", "step", leads=False),
        Column("conditioned_on", "Conditioned on", "features", leads=False),
    ),
    adjusts=True,
)
_EFFECTS = (
    Column("effect", "Effect"),
    Column("highest", "Highest in", "group"),
    Column("effect_low", "Low", "limit", leads=False),
    Column("effect_high", "High", "limit", leads=False),
    Column("mean", "Mean", leads=False),
)
_modelling = partial(
    Method,
    columns=_EFFECTS,
    takes=("groups", "event", "subject", "interaction"),
    adjusts=True,
    ranks_features=True,
    chooses_scores=True,
)

_DECLARED = (
    _copula("cc", "copula correlation", "Robust to outliers in the features and the response.", twin="cpc"),
    _copula("cpc", "copula partial correlation", "As robust, and adjusted for covariates.", adjusts=True, twin="cc"),
    _joint(
        "cpc-joint",
        "joint copula partial correlation",
        "Adjusts for other features too, as the paper does. Slow. Most studies want composite-joint.",
        options=(*_COPULA, "confounders"),
        ranks_features=True,
    ),
    _of_the_paper(
        "sis",
        "Pearson correlation",
        "Partial, with covariates. One outlier can mislead it.",
        stages="paper:Pearson",
        adjusts=True,
        needs_finite_response=True,
    ),
    _of_the_paper(
        "kendall",
        "Kendall's rank correlation",
        "Robust, but takes no covariates.",
        stages="paper:Kendall",
        ranks_features=True,
    ),
    _of_the_paper(
        "dcor",
        "distance correlation",
        "Finds dependence of any shape. No p-values.",
        stages="paper:Distance",
        is_signed=False,
        has_test=False,
        needs_finite_response=True,
    ),
    _of_the_paper(
        "sirs",
        "sure independent ranking",
        "Uses only the response's ranks. No p-values.",
        stages="paper:Sirs",
        is_signed=False,
        has_test=False,
    ),
    _of_the_paper("qc", "quantile correlation", "Robust in the response only.", options=_QUANTILE),
    _of_the_paper(
        "cqc",
        "composite quantile correlation",
        "The mean of qc over nine levels.",
        options=("ties",),
        fixed_taus=DECILES,
    ),
    _of_the_paper(
        "qpc", "quantile partial correlation", "As qc, and adjusted for covariates.", options=_QUANTILE, adjusts=True
    ),
    _joint(
        "qpc-joint",
        "joint quantile partial correlation",
        "As qpc, and adjusted for other features too. Slow.",
        options=(*_QUANTILE, "confounders"),
    ),
    _modelling(
        "composite",
        "composite copula correlation",
        "Robust and powerful from about ten samples a group, for a number, groups or a survival time.",
        "composite:Composite",
    ),
    _modelling(
        "composite-joint",
        "joint composite copula correlation",
        "Finds the few features that matter given each other, each with those that could stand in for it.",
        "composite_joint:CompositeJoint",
        columns=(
            *_EFFECTS,
            Column("signal", "Signal", "step"),
            Column("weight", "Weight", leads=False),
            Column("step", "Step", "step", leads=False),
        ),
        takes=("groups", "event", "subject"),
    ),
    _modelling(
        "moderated",
        "a linear model with moderated variances",
        "For small studies, as limma is. It borrows strength across features, and is not robust to outliers.",
        "moderated:Moderated",
        takes=("groups", "subject", "interaction"),
        ranks_features=False,
        chooses_scores=False,
        needs_finite_response=True,
        spare_samples=2,
    ),
    # It has no stages, because choosing.py puts another method in its place first.
    _modelling("auto", "automatic", "Recommended. It runs moderated on a small study, and composite on any other.", ""),
)
METHODS = {method.name: method for method in _DECLARED}
AUTO, FOR_SMALL_STUDIES = "auto", "moderated"
# Where a call names no method: for a question that the paper's cannot take, and for others without and with covariates.
FOR_ANY_QUESTION, FOR_NO_COVARIATES, FOR_COVARIATES = "composite", "cc", "cpc"
