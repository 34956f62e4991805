"""What a ranking has found, in one plain sentence."""

from dataclasses import dataclass

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import KINDS, NUMBER, Kind
from cpcscreen.engine.planning.options import USUAL_FDR
from cpcscreen.engine.planning.responses import group_name
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.signals import signals_in_words
from cpcscreen.storage.errors import counted


@dataclass(frozen=True)
class Wording:
    """A response's kind, with its own names put into the kind's words."""

    kind: Kind
    names: dict[str, str]
    is_of_counts: bool
    # Under linear scores, what the effect is for.
    unit: str | None = None

    @classmethod
    def of(cls, results: ResultView, response: int) -> "Wording":
        options, summary = results.options, results.data.attributes["responses"][response]
        kind, groups = KINDS[summary.get("kind", NUMBER.name)], summary.get("groups", [])
        # Format version 1 does not say which group was coded 1, and the data does.
        if "kind" not in summary and (plan := results.plan_of(response)):
            (planned,) = plan.responses
            kind, groups = planned.phenotype.kind, planned.groups
        column = options.response[0 if options.each_group else response]
        groups = [group_name(column, group) for group in groups] or [""]
        names = summary.get("names") or {"response": column, "first": groups[-1], "second": groups[0]}
        return cls(kind, names, options.transform == "counts", summary.get("words", {}).get("unit"))

    @property
    def directions(self) -> list[str]:
        return [words.format(**self.names) for words in self.kind.directions]

    @property
    def effect_axis(self) -> str:
        if self.unit:
            return self.kind.per_unit_axis.format(**self.names, unit=self.unit)
        if self.is_of_counts and self.kind.fold_change_axis:
            return f"log\N{SUBSCRIPT TWO} fold change: {self.kind.fold_change_axis.format(**self.names)}"
        return self.kind.effect_axis.format(**self.names)


def fold_change_title(results: ResultView, response: int) -> str | None:
    """For 2 to the power of the effect, where that is one. Values that came as logs do not say their base."""
    options, kind = results.options, Wording.of(results, response).kind
    if not (options.declared_method.has_effect and kind.fold_change_axis) or options.feature_scores == "linear":
        return None
    if options.transform in ("counts", "log2"):
        return "Fold change"
    return "Fold, if log2" if options.transform == "none" and results.data.attributes.get("looks_like_logs") else None


def headline(results: ResultView, response: int) -> str:
    """It counts what passes the FDR, whatever the rule selects."""
    options, threshold = results.options, results.threshold(response)
    if not threshold.n_tested:
        return f"No {results.noun} could be tested."
    if options.declared_method.finds_signals:
        return signals_in_words(results, response)
    tested = counted(threshold.n_tested, results.noun)
    if not options.declared_method.has_test:
        return f"This method ranks the {tested}, and cannot say that any is significant."
    fdr = options.fdr or USUAL_FDR
    passes = results.column("q_value", response) <= fdr
    if not passes.any():
        shortlist = f" The {threshold.n_selected:,} selected are only a shortlist." if threshold.n_selected else ""
        return f"Nothing is significant: none of the {tested} passes FDR {fdr:g}.{shortlist}"
    wording, n_passing = Wording.of(results, response), int(passes.sum())
    n_up = int(np.count_nonzero(results.column("rho", response)[passes] > 0)) if wording.kind.is_signed else n_passing
    up, down = wording.directions
    others = f", and {n_passing - n_up:,} {down}" if wording.kind.is_signed else ""
    return f"At FDR {fdr:g} there {'is' if n_up == 1 else 'are'} {counted(n_up, results.noun)} {up}{others}."
