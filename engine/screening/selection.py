"""The four selection rules, and where each draws its line."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cpcscreen.engine.planning.options import USUAL_FDR, Rule
from cpcscreen.engine.screening.ranking import EQUAL, dependence_penalty, p_values
from cpcscreen.storage.arrays import Array, Bools


@dataclass(frozen=True)
class Threshold:
    """Where a selection rule cuts one response's ranking.

    `cutoff` is on the rule's own `scale`: a place in the `rank` order, a least `abs_rho`, or a
    greatest `p_value`. On the scale `signal`, the leads of signals are selected, and it is the
    p-value that a pick needed. The orders by p, |z| and |rho| can differ, so the weakest selected value of
    each is given too. `n_tied` features share the rank at which `top` cuts, if it cuts inside a tie.
    Under `top`, which promises nothing, `n_passing_fdr` of the selected have a q-value of 0.05 or less.
    With a `min_effect`, only those of the rule's features whose effect is that large are selected.
    """

    __module__ = "cpcscreen"

    rule: str
    value: float
    scale: str
    cutoff: float
    n_selected: int
    n_tested: int
    n_tied: int
    weakest_p_value: float | None
    weakest_z: float | None
    weakest_rho: float | None
    n_passing_fdr: int | None = None
    min_effect: float | None = None

    def as_stored(self) -> dict[str, Any]:
        """Without what is counted again on reading, so that release 0.1.0 can read it too."""
        left_out = ["n_passing_fdr"] + ["min_effect"] * (self.min_effect is None)
        return {name: value for name, value in asdict(self).items() if name not in left_out}

    def __str__(self) -> str:
        line = {"p_value": f", so p <= {self.cutoff:.3g}", "signal": ", as leads of signals"}.get(self.scale, "")
        line += f", and |effect| >= {self.min_effect:g}" if self.min_effect else ""
        text = f"{self.n_selected:,} of {self.n_tested:,} features selected by {self.rule} = {self.value:g}{line}."
        if self.n_passing_fdr is not None:
            text += f" {self.n_passing_fdr:,} of them pass FDR {USUAL_FDR}."
        if self.n_tied:
            text += f" The cut falls inside a tie of {self.n_tied:,}, which is broken by order in the matrix."
        return text


def default_top(n_samples: int) -> int:
    return int(n_samples / math.log(n_samples))


def by_rule(ranking: Mapping[str, Array], rule: Rule, n_samples: int) -> Bools:
    """Whatever their effects."""
    return select(ranking, rule.model_copy(update={"min_effect": None}), n_samples)[0]


def select(ranking: Mapping[str, Array], rule: Rule, n_samples: int) -> tuple[Bools, Threshold]:
    rank = ranking["rank"]
    n_tested, n_tied = int(np.count_nonzero(rank)), 0
    name = rule.rule_name or "top"
    value = getattr(rule, name) if rule.rule_name else default_top(n_samples)
    if "signal" in ranking:
        name, value, is_pick = "fdr", rule.fdr or USUAL_FDR, ranking["step"] > 0
        scale, cutoff = "signal", float(value * max(is_pick.sum(), 1) / max(n_tested, 1))
        selected = is_pick & (ranking["signal"] > 0)
    elif name == "top":
        scale, cutoff = "rank", value
        selected = np.arange(len(rank)) < min(value, n_tested)
        if value < n_tested and rank[value] == rank[value - 1]:
            n_tied = int(np.count_nonzero(rank == rank[value]))
    elif name == "min_rho":
        scale, cutoff = "abs_rho", value
        selected = np.abs(ranking["rho"]) >= value - EQUAL
    elif name == "false_positives":
        scale, cutoff = "p_value", min(value / max(n_tested, 1), 1.0)
        selected = p_values(ranking["neg_log10_p"]) <= cutoff
    else:
        selected = ranking["q_value"] <= value
        # With nothing selected, this is the p-value that the best feature would have needed.
        share = max(int(selected.sum()), 1) / max(n_tested, 1)
        scale, cutoff = "p_value", float(value * share / dependence_penalty(n_tested, rule.correction))
    if rule.min_effect:
        selected = selected & (np.abs(ranking["effect"]) >= rule.min_effect)
    least = _least(ranking["neg_log10_p"][selected])
    threshold = Threshold(
        name, value, scale, cutoff, int(np.count_nonzero(selected)), n_tested, n_tied,
        weakest_p_value=None if least is None else float(p_values(np.array(least))),
        weakest_z=_least(ranking["z"][selected]),
        weakest_rho=_least(ranking["rho"][selected]),
        min_effect=rule.min_effect or None,
    )  # fmt: skip
    return selected, threshold


def _least(values: Array) -> float | None:
    return float(np.abs(values).min()) if len(values) and not np.isnan(values).any() else None
