"""The moderated method: least squares, with each feature's variance shrunk towards those of features like it."""

import math
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.model import make_blank
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.kernels.responses.linear import LinearModel
from cpcscreen.engine.planning.choosing import ENOUGH_IN_A_GROUP
from cpcscreen.engine.planning.plan import Cohort, Plan
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.account import changes_words
from cpcscreen.engine.screening.stages import Kernel, Stages
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.errors import InputError, examples, quoted

_MOST_SUBJECTS = 2000


class Moderated(Stages):
    score = Kernel("moderated:fit")
    credit = "implements Smyth, Statistical Applications in Genetics and Molecular Biology 3 (2004)"

    def prepare(self, among: Bools | None = None) -> Plan:
        plan = super().prepare(among)
        for position, response in enumerate(plan.responses):
            phenotype, subject = response.phenotype, response.title
            if (
                phenotype.subjects is not None
                and phenotype.varies_in_subjects
                and phenotype.subjects.max() >= _MOST_SUBJECTS
            ):
                raise InputError(f"moderated can adjust for {_MOST_SUBJECTS:,} subjects at most. Use method=composite.")
            terms = LinearModel(phenotype, plan.cohort_of(position).model.covariates).terms
            if not len(terms.directions):
                raise InputError(f"{subject} is wholly determined by the covariates, so no feature can add to them.")
            if terms.freedom < 1:
                raise InputError(
                    f"{subject} has too few independent samples for its groups, covariates and subjects: none is left "
                    "to measure the noise. Use fewer covariates."
                )
        return plan

    def cautions(self, response: Response, design: Floats) -> list[str]:
        subjects = response.phenotype.subjects if response.phenotype.varies_in_subjects else None
        if response.interaction and subjects is not None and np.bincount(subjects).max() > 2:
            return [
                "If subjects differ in their own trends, these p-values are too small. If there are three visits or "
                "more, compare two at a time: each subject's change is then tested, which allows for that."
            ]
        sizes = np.unique(response.values, return_counts=True)[1][: len(response.groups)]
        rare = [group for group, size in zip(response.groups, sizes, strict=True) if size < ENOUGH_IN_A_GROUP]
        if not rare or len(response.groups) - len(rare) < 2:
            return []
        return [
            f"In {quoted(response.column)}, there are under {ENOUGH_IN_A_GROUP} samples in {examples(rare)}, which is "
            "too few for a test that is robust to outliers. To get one for the others, keep only those with `where`."
        ]

    def kernel_input(self, cohort: Cohort) -> CompositeModel:
        return cohort.composite_model

    def pool(self, cohort: Cohort, statistics: Array) -> None:
        from scipy.special import ndtri_exp

        from cpcscreen.engine.kernels.effects import with_interval
        from cpcscreen.engine.kernels.shrinkage import moderated_log_p, shrunk_variances

        for row in statistics:
            known = row[has_variance := np.isfinite(row["variance"])]
            shrunk, freedom = shrunk_variances(known["variance"], known["freedom"], known["mean"])
            known["log_p"] = moderated_log_p(known["explained"], known["n_terms"], shrunk, freedom)
            known["z"] = np.sign(known["rho"]) * np.abs(ndtri_exp(known["log_p"] - math.log(2)))
            errors = np.fmax(known["unit_error"] * np.sqrt(shrunk), known["least_error"])
            for name, column in with_interval(known["effect"], errors, freedom, known["n_terms"]).items():
                known[name] = column
            row[has_variance] = known
            make_blank(row, row["status"] != OK)

    def words(self, response: Response) -> dict[str, str]:
        phenotype, kind, subjects = response.phenotype, response.kind, changes_words(response, self.options)
        letter = "t" if kind.is_signed else "F"
        if phenotype.subjects is not None:
            some = f"{phenotype.subjects.max() + 1:,} subjects in {self.options.subject}"
            subjects = f"It is constant within each of the {some}, so the subjects' means were tested as samples."
            if phenotype.varies_in_subjects:
                subjects = f"It varies within the {some}, so it was compared within them."
        return {
            "method": "The method is moderated, a linear model for small studies, which is not robust to outliers.",
            "effect": response.effect_words("least squares", self.options.transform),
            "subjects": subjects,
            "test": f"P-values are {'two-sided, ' * kind.is_signed}from the moderated {letter} test.",
        }

    @classmethod
    def statistic_sentences(cls, summary: dict[str, Any]) -> list[str]:
        words = summary["words"]
        return [
            "Each feature's residual variance was shrunk by empirical Bayes towards a prior that follows the features' "
            "means.",
            words["subjects"].replace("It ", "The response ", 1),
            words["sign"].replace("`", ""),
            f"The effect is {words['effect']}.",
        ]
