"""Studies with no true signal, for every kind of response, and how often the composite method rejects on them.

Each has a skewed covariate, `dose`, that acts on both sides, and four others.
"""

import numpy as np
from scipy.special import expit, softmax

from benchmarks.null_designs import draw
from cpcscreen.engine.kernels.codes import FAILED
from cpcscreen.engine.kernels.composite import correlate
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.splines import spline_columns
from cpcscreen.engine.kernels.responses.curves import find_curves
from cpcscreen.engine.kernels.responses.fitting import NoFitError
from cpcscreen.engine.kernels.responses.kinds import GROUPS, NUMBER, TIME, TWO_GROUPS, CompositeModel, straight


class Study:
    """Draws the variables of one set of samples. A method's first argument is how many it draws."""

    def __init__(self, n, rng, per_subject=1, adjusted=True):
        sizes = per_subject if np.ndim(per_subject) else [per_subject] * (n // per_subject)
        self.n, self.rng, self.subjects = n, rng, np.repeat(np.arange(len(sizes)), sizes)
        self.dose, self.site, self.age = rng.gamma(2, 0.7, n), rng.permutation(n) % 2 * 1.0, rng.uniform(-1.7, 1.7, n)
        self.covariates = np.vstack([self.dose, self.site, self.age, rng.normal(size=(2, n))])[: 5 * adjusted]
        self.shift = (self.dose - 1.4) * adjusted
        self.hidden = rng.normal(size=n)

    def normal(self, count):
        return self.shift + self.rng.normal(size=(count, self.n))

    def cauchy(self, count):
        return self.shift + self.rng.standard_cauchy((count, self.n))

    def spreading(self, count):
        return self.shift + (0.2 + self.dose) * self.rng.normal(size=(count, self.n))

    def three_noisy(self, count):
        return self.shift + np.where(np.arange(self.n) < 3, 30, 1) * self.rng.normal(size=(count, self.n))

    def u_shaped(self, count):
        return self.normal(count) + self.age**2

    def wavy(self, count):
        return self.normal(count) + np.sin(3 * self.age)

    def counts(self, count):
        means = self.rng.lognormal(2, 0.7, (count, 1)) * np.exp(0.6 * self.shift)
        return self.rng.poisson(means * self.rng.gamma(5, 0.2, (count, self.n))) * 1.0

    def log_counts(self, count):
        return np.log1p(self.counts(count))

    def sparse(self, count):
        return draw("counts", count, np.empty((0, self.n)), self.rng)

    def nearly_all_zeros(self, count):
        return self.rng.poisson(self.rng.lognormal(-3.5, 1, (count, 1)), (count, self.n)) * 1.0

    def tied(self, count):
        return self.normal(count).round()

    def off_in_a_site(self, count):
        return draw("off", count, self.site[None], self.rng)

    def censoring(self, count):
        return self.normal(count) + 2 * self.hidden

    def by_subject(self, count, noise="normal"):
        own = self.rng.normal(size=(count, self.subjects[-1] + 1))[:, self.subjects]
        return own + getattr(self, noise)(count)

    def sparse_by_subject(self, count):
        own = self.rng.lognormal(-1.5, 1, (count, self.subjects[-1] + 1))[:, self.subjects]
        return self.rng.poisson(own * self.rng.lognormal(0, 1, (count, 1))) * 1.0

    def number(self, name):
        return straight(NUMBER, getattr(self, name)(1))

    def _chosen(self, logits):
        return straight(TWO_GROUPS, self.rng.random(self.n) < expit(logits))

    def cases(self):
        return self._chosen(0.5 * self.shift)

    def predicted_cases(self):
        return self._chosen(2 * self.shift)

    def u_shaped_cases(self):
        return self._chosen(1.5 * (self.age**2 - 1))

    def cases_in_one_site(self):
        return self._chosen(np.where(self.site == 1, 0.5 * self.shift, -np.inf))

    def _rare(self):
        return np.argsort(np.argsort(0.5 * self.shift + self.rng.gumbel(size=self.n))) >= 0.95 * self.n

    def rare_cases(self):
        return straight(TWO_GROUPS, self._rare())

    def groups(self, pull=0.4, count=4):
        chances = softmax(pull * np.outer(self.shift, np.arange(count) - 1.5), axis=1)
        return straight(GROUPS, (self.rng.random((self.n, 1)) > chances.cumsum(axis=1)).sum(axis=1))

    def predicted_groups(self):
        return self.groups(pull=1)

    def rare_group(self):
        return straight(GROUPS, np.where(self._rare(), 3, self.groups(count=3).outcome[0]))

    def _censored(self, times, limits):
        return straight(TIME, np.array([np.minimum(times, limits), times <= limits]))

    def _lives(self):
        return self.rng.exponential(np.exp(-0.5 * self.shift))

    def times(self):
        return self._censored(self._lives(), self.rng.exponential(1.5, self.n))

    def crossing_times(self):
        return self._censored(self._lives() ** np.exp(self.site - 0.3 * self.shift), self.rng.exponential(1.5, self.n))

    def rare_events(self):
        lives, limits = self._lives(), self.rng.uniform(0.5, 1.5, self.n)
        return self._censored(lives, limits * np.quantile(lives / limits, 0.05))

    def times_censored_by_features(self):
        return self._censored(self._lives(), self.rng.exponential(1.5 * np.exp(self.hidden)))

    def _within(self, response, varies=True):
        return response._replace(subjects=self.subjects, varies_in_subjects=varies)

    def sides(self):
        """Each subject has every group once."""
        size = self.n // (self.subjects[-1] + 1)
        codes = self.rng.permuted(np.arange(self.n).reshape(-1, size) % size, axis=1).ravel()
        return self._within(straight(TWO_GROUPS if size == 2 else GROUPS, codes))

    def visits(self):
        return self._within(straight(NUMBER, self.by_subject(1)))

    def rare_cells(self):
        return self._within(straight(TWO_GROUPS, self.rng.random(self.n) < 0.05))

    def small_donors(self):
        return self._within(straight(TWO_GROUPS, self.subjects < 8), False)

    def donors(self):
        return self._within(
            straight(TWO_GROUPS, (self.rng.permutation(self.subjects[-1] + 1) % 2)[self.subjects]), False
        )


SIZES = (60, 120, 1000)
# Response, features, and Study's keywords. A design with subjects has one size of its own.
DESIGNS = {
    **{
        f"A number: {about}": (("number", name), name, {})
        for about, name in {
            "normal noise": "normal",
            "Cauchy noise": "cauchy",
            "the spread follows the dose": "spreading",
            "three noisy samples": "three_noisy",
            "U-shaped in age": "u_shaped",
            "a sine wave in age": "wavy",
            "log counts": "log_counts",
            "mostly zeros": "sparse",
            "ties": "tied",
            "off in one site": "off_in_a_site",
        }.items()
    },
    "A number: no covariates": (("number", "normal"), "sparse", {"adjusted": False}),
    "Two groups: normal features": (("cases",), "normal", {}),
    "Two groups: Cauchy features": (("cases",), "cauchy", {}),
    "Two groups: no covariates, mostly zeros": (("cases",), "sparse", {"adjusted": False}),
    "Two groups: the dose predicts them and multiplies counts": (("predicted_cases",), "counts", {}),
    "Two groups: U-shaped in age": (("u_shaped_cases",), "u_shaped", {}),
    "Two groups: a site of controls only": (("cases_in_one_site",), "normal", {}),
    "Two groups: 5% cases": (("rare_cases",), "normal", {}),
    "Two groups: 5% cases, mostly zeros": (("rare_cases",), "sparse", {}),
    "Two groups: 5% cases, no covariates": (("rare_cases",), "normal", {"adjusted": False}),
    "Four groups: normal features": (("groups",), "normal", {}),
    "Four groups: no covariates, Cauchy features": (("groups",), "cauchy", {"adjusted": False}),
    "Four groups: the dose predicts them and multiplies counts": (("predicted_groups",), "counts", {}),
    "Four groups: one of 5%": (("rare_group",), "normal", {}),
    "Four groups: one of 5%, mostly zeros": (("rare_group",), "sparse", {}),
    "A time: normal features": (("times",), "normal", {}),
    "A time: Cauchy features": (("times",), "cauchy", {}),
    "A time: no covariates, mostly zeros": (("times",), "sparse", {"adjusted": False}),
    "A time: nearly all zeros": (("times",), "nearly_all_zeros", {}),
    "A time: 5% events, nearly all zeros": (("rare_events",), "nearly_all_zeros", {}),
    "A time: hazards not proportional": (("crossing_times",), "normal", {}),
    "A time: 5% events": (("rare_events",), "normal", {}),
    "A time: the features drive the censoring": (("times_censored_by_features",), "censoring", {}),
    "20 pairs": (("sides",), "by_subject", {"n": 40, "per_subject": 2, "adjusted": False}),
    "20 pairs, mostly zeros": (("sides",), "sparse_by_subject", {"n": 40, "per_subject": 2, "adjusted": False}),
    "50 pairs": (("sides",), "by_subject", {"n": 100, "per_subject": 2}),
    "30 subjects in three groups each": (("sides",), "by_subject", {"n": 90, "per_subject": 3}),
    "40 subjects with 4 visits": (("visits",), "by_subject", {"n": 160, "per_subject": 4}),
    "20 donors, each with a cluster of 5%, nearly all zeros": (
        ("rare_cells",),
        "nearly_all_zeros",
        {"n": 1000, "per_subject": 50, "adjusted": False},
    ),
    "8 donors with 5 cells against 16 with 40, nearly all zeros": (
        ("small_donors",),
        "nearly_all_zeros",
        {"n": 680, "per_subject": [5] * 8 + [40] * 16, "adjusted": False},
    ),
    "12 donors with 50 cells": (("donors",), "by_subject", {"n": 600, "per_subject": 50}),
    "12 donors with 50 cells, mostly zeros": (
        ("donors",),
        "sparse_by_subject",
        {"n": 600, "per_subject": 50, "adjusted": False},
    ),
}


def sizes_of(name):
    return [DESIGNS[name][2]["n"]] if "n" in DESIGNS[name][2] else SIZES


def middle_size(name):
    return DESIGNS[name][2].get("n", SIZES[1])


def null_log_p(name, n, seed, n_responses, n_features):
    """The log p-values of one set of samples. Responses that a screen would refuse are left out."""
    (response, *arguments), features, keywords = DESIGNS[name]
    study = Study(**{"n": n, "rng": np.random.default_rng([n, seed]), **keywords})
    adjustment, responses = Adjustment(study.covariates), []
    measurements = study.covariates[[len(np.unique(row)) > 2 for row in study.covariates]]
    for _ in range(n_responses):
        drawn = getattr(study, response)(*arguments)
        try:
            pieces = find_curves(drawn, adjustment, measurements)[0]
        except NoFitError:
            continue
        responses.append(drawn._replace(curves=spline_columns(measurements, pieces)))
    found = correlate(
        getattr(study, features)(n_features), CompositeModel(responses, study.covariates, measurements), effects=False
    )
    assert not (found["status"] == FAILED).any(), "a fit failed"
    return found["log_p"][~np.isnan(found["log_p"])]


def rejection_rates(name, n, alphas, studies, n_responses, n_features):
    """As multiples of the alphas."""
    counts, total = np.zeros(len(alphas)), 0
    for seed in range(studies):
        log_p = null_log_p(name, n, seed, n_responses, n_features)
        counts, total = counts + (log_p <= np.log(alphas)[:, None]).sum(axis=1), total + len(log_p)
    return counts / total / alphas
