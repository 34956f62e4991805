"""composite-joint: the features that matter given each other, as signals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.responses.kinds import TIME
from cpcscreen.engine.methods.composite import Composite
from cpcscreen.engine.methods.pick_screens import PickScreens
from cpcscreen.engine.methods.signal_search import SHORTLIST, Search
from cpcscreen.engine.planning.methods import AUTO
from cpcscreen.engine.planning.options import USUAL_FDR, Analysis
from cpcscreen.engine.planning.plan import Cohort, Plan, abridged
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.blocks import (
    STAGE_SECONDS,
    Cost,
    Size,
)
from cpcscreen.storage.arrays import Array, Bools, Ints
from cpcscreen.storage.errors import InputError, counted, examples, quoted

_MOST_PICKS, _SAMPLES_A_PICK = 50, 6
# In what a study is worth: with less there is no search, and with less than the second, little power.
_LEAST_SAMPLES, _ENOUGH_SAMPLES = 30, 100
# What a job's progress and its cost reckon with.
_USUAL_PASSES, _USUAL_PICKS = 3, 5
_FEW_LOST = 0.05


class CompositeJoint(Composite):
    caveats = (
        "The p-values, q-values and intervals of single features are not adjusted for the picking, so report the "
        "signals. If the response follows something that was not measured, a signal only marks that, and is no cause.",
    )

    def prepare(self, among: Bools | None = None) -> Plan:
        plan = super().prepare(among)
        for position, response in enumerate(plan.responses):
            worth, has = _worth(response)
            if worth < _LEAST_SAMPLES or _most_picks(response, plan.cohort_of(position)) < 2:
                raise InputError(
                    f"The study is too small to tell which features matter given the others: {quoted(response.name)} "
                    f"has {has}. That needs {_LEAST_SAMPLES} samples or subjects, or half as many events or members "
                    f"of the smaller group, and more with many covariates. Use method={AUTO}, to test each by itself."
                    + " Or name one larger group in `contrast`."
                    * self.options.each_group
                )
            if worth < _ENOUGH_SAMPLES:
                plan.warnings.append(f"With {has}, only the strongest signals of {quoted(response.name)} can be found.")
        return plan

    def passes(self, plan: Plan) -> Iterator[tuple[Cohort, Array]]:
        """Each pick calls for another screen, so the responses share none."""
        run, level = self.run, getattr(self.options, "fdr", None) or USUAL_FDR
        for position, response in enumerate(plan.responses):
            cohort, last_stage = plan.cohort_of(position).only([position]), run.stages_done + _USUAL_PASSES
            screens = PickScreens(self, cohort, plan.in_use[position], f"response-{position}", last_stage)
            statistics, is_cut_short = Search(screens, level, _most_picks(response, cohort)).run()
            n_lost = cohort.n - screens.count_complete(np.flatnonzero(statistics["step"]).tolist())
            findings = _findings(response, statistics, is_cut_short, n_lost / cohort.n)
            plan.warnings = abridged(plan.warnings + findings)
            run.stages_done = last_stage
            yield cohort, statistics[None]

    def order(self, statistics: Array, among: Bools) -> tuple[Ints, Ints]:
        """The leads, and then the other picks, come first."""
        picks = np.flatnonzero((statistics["step"] > 0) & among)
        signals = statistics["signal"][picks]
        picks = picks[np.lexsort([statistics["log_p"][picks], signals, signals == 0])]
        rest, ranks = super().order(statistics, among & (statistics["step"] == 0))
        return np.append(picks, rest), np.append(np.arange(1, len(picks) + 1), len(picks) + ranks)

    @classmethod
    def finished_columns(cls, options: Analysis) -> list[str]:
        """Only the search knows what a pick is given, so it finishes them itself."""
        return []

    def count_passes(self, plan: Plan) -> int:
        return _USUAL_PASSES * len(plan.responses)

    def cost(self, size: Size) -> Cost:
        n_steps = 3 * _USUAL_PICKS
        features = _USUAL_PASSES * size.features + n_steps * min(2 * SHORTLIST, size.features)
        one = super().cost(Size(features, size.samples, size.columns + _USUAL_PICKS, 1))
        return Cost(
            2 * size.rankings * one.disk_bytes,
            size.rankings * one.worker_seconds,
            size.rankings * n_steps * STAGE_SECONDS,
        )

    def words(self, response: Response) -> dict[str, str]:
        words = super().words(response)
        if self.options.missing in ("pairwise", "quick") and not self.is_linear:
            words["gaps"] = "Each feature was assessed on the samples in which neither it nor any pick had a gap."
        return words | {
            "method": words["method"].replace("composite", "composite-joint")
            + " Each feature's numbers are given the features that were picked, or for a pick the other ones."
        }

    @classmethod
    def statistic_sentences(cls, summary: dict[str, Any]) -> list[str]:
        return [
            *super().statistic_sentences(summary),
            "Features were picked by forward and backward steps, each given the other picks. A pick and the features "
            "correlated with it by 0.5 or more made a signal if they held 90% of the weight, which was "
            "exp(z\N{SUPERSCRIPT TWO} / 2) for each feature. The signal is the pick and the fewest of them that hold "
            "95% of their weight.",
        ]

    @classmethod
    def test_sentence(cls, summary: dict[str, Any], options: Analysis) -> str:
        return f"{super().test_sentence(summary, options)} They are not adjusted for the picking."


def _worth(response: Response) -> tuple[int, str]:
    """How many independent samples of a number the study is about as good as, and why."""
    phenotype = response.phenotype
    units = np.arange(len(response.values)) if phenotype.subjects is None else phenotype.subjects
    n_units, noun = len(np.unique(units)), "sample" if phenotype.subjects is None else "subject"
    if phenotype.kind is TIME:
        rare, what = phenotype.outcome[1] == 1, "with the event"
    elif response.groups:
        largest = np.bincount(response.values.astype(np.int64)).argmax()
        rare, others = response.values != largest, [one for k, one in enumerate(response.groups) if k != largest]
        what = f"in {examples(others, 3)}"
    else:
        return n_units, counted(n_units, noun)
    n_rare = len(np.unique(units[rare]))
    return (
        (2 * n_rare, f"{counted(n_rare, noun)} {what}") if 2 * n_rare < n_units else (n_units, counted(n_units, noun))
    )


def _most_picks(response: Response, cohort: Cohort) -> int:
    subjects = response.phenotype.subjects
    rows = len(np.unique(subjects)) if subjects is not None and response.phenotype.is_of_subjects else cohort.n
    return min(_worth(response)[0] // _SAMPLES_A_PICK, (rows - len(cohort.design)) // _SAMPLES_A_PICK, _MOST_PICKS)


def _findings(response: Response, statistics: Array, is_cut_short: bool, share_lost: float) -> list[str]:
    findings, is_pick = [], statistics["step"] > 0
    if is_cut_short:
        findings.append(
            f"the search stopped at {counted(int(is_pick.sum()), 'pick')}, the most that it takes in a study of "
            "this size. More features would pass, so a signal may only stand for others that it has not reached."
        )
    if is_pick.any() and not (statistics["status"][~is_pick] == OK).any():
        findings.append(
            "no other feature could be tested given the picks. They leave nothing of the response, or too few samples."
        )
    if share_lost > _FEW_LOST:
        findings.append(
            f"{share_lost:.0%} of the samples have a gap in a pick, and the other features were tested without them. "
            "A feature with gaps also has less weight than its neighbours, so it may be missing from its own signal."
        )
    leads = statistics[is_pick & (statistics["signal"] > 0)]
    if any((statistics["weight"][statistics["signal"] == one["signal"]] > 1.01 * one["weight"]).any() for one in leads):
        findings.append(
            "the search did not settle, so a lead has less weight than one of its stand-ins. Go by the weights."
        )
    if count := int(np.count_nonzero(is_pick & (statistics["signal"] == 0))):
        findings.append(
            f"{counted(count, 'pick')} passed but made no signal, because the evidence is spread over unrelated "
            "features. Such a pick is adjusted for and stands near the top of the table, but is not selected."
        )
    return [f"For {quoted(response.name)}, {text}" for text in findings]
