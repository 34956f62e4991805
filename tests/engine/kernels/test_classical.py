"""The methods to compare with, against SciPy, statsmodels, the dcor package and their formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.dist_dependence_measures import distance_correlation

import cpcscreen
from cpcscreen import InputError
from tests import reference


@pytest.fixture(params=["untied", "tied"])
def data(study, request):
    matrix, sheet = study[0].iloc[:, :6].copy(), study[1]
    matrix.iloc[:7, 2] = np.nan
    return (matrix.round(), sheet.assign(y=(sheet["y"] / 3).round())) if request.param == "tied" else (matrix, sheet)


def each_feature(data, method, covariates=(), **options):
    matrix, sheet = data
    table = cpcscreen.screen(matrix, "y", covariates, samples=sheet, method=method, **options).table.set_index(
        "feature"
    )
    for name, x in matrix.items():
        kept = x.notna()
        yield (
            table.loc[name],
            x[kept].to_numpy(),
            sheet["y"][kept].to_numpy(),
            sheet[list(covariates)][kept].to_numpy(),
        )


@pytest.mark.parametrize(
    ("method", "peer"),
    [("sis", stats.pearsonr), ("kendall", lambda x, y: stats.kendalltau(x, y, method="asymptotic"))],
)
def test_matches_scipy(data, method, peer):
    for row, x, y, _ in each_feature(data, method):
        assert [row["rho"], row["p_value"]] == pytest.approx(list(peer(x, y)), rel=1e-9, abs=0)


def test_partial_correlation_matches_the_regression_t_test(data):
    for row, x, y, covariates in each_feature(data, "sis", ["age", "site"]):
        fit = sm.OLS(y, np.column_stack([x, sm.add_constant(covariates)])).fit()
        assert row["p_value"] == pytest.approx(fit.pvalues[0], rel=1e-8, abs=0)
        assert row["rho"] == pytest.approx(fit.tvalues[0] / np.sqrt(fit.tvalues[0] ** 2 + fit.df_resid))


def test_dcor_matches_statsmodels(data):
    for row, x, y, _ in each_feature(data, "dcor"):
        assert row["rho"] == pytest.approx(distance_correlation(x, y), rel=1e-9)
        assert row[["z", "p_value", "q_value"]].isna().all()


def test_sirs_matches_its_formula(data):
    for row, x, y, _ in each_feature(data, "sirs"):
        assert row["rho"] == pytest.approx(np.mean([np.mean(stats.zscore(x) * (y < cut)) ** 2 for cut in y]))


@pytest.mark.parametrize(
    ("method", "covariates", "options", "taus"),
    [
        ("qc", [], {"tau": 0.3}, [0.3]),
        ("cqc", [], {}, np.arange(1, 10) / 10),
        ("qpc", ["age", "site"], {}, [0.5]),
    ],
)
def test_quantile_correlations_match_their_formula(data, method, covariates, options, taus):
    for row, x, y, values in each_feature(data, method, covariates, **options):
        design = reference.with_intercept(values.T, len(x))
        left = stats.zscore(sm.OLS(x, design).fit().resid)
        assert row["rho"] == pytest.approx(
            np.mean(reference.summed_scores(design, y, taus) * left) / len(taus), abs=1e-7
        )


@pytest.mark.parametrize("method", ["sis", "kendall", "dcor", "sirs", "qc"])
def test_statuses(study, method):
    matrix = study[0].iloc[:, :1].assign(flat=1.0, empty=np.nan, endless=np.append(np.arange(79), np.inf))
    table = cpcscreen.screen(matrix, study[1]["y"], method=method).table.set_index("feature")
    assert table["status"][matrix.columns].tolist() == [
        "ok",
        "constant",
        "too_few",
        "ok" if method == "kendall" else "infinite",
    ]


def test_pearsons_logarithm_stays_finite():
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000)
    table = cpcscreen.screen(
        y[:, None] + rng.normal(size=(2000, 400)) * np.linspace(0, 1.5, 400), y, method="sis"
    ).table
    assert np.isfinite(table["neg_log10_p"]).all()
    assert table["neg_log10_p"].is_monotonic_decreasing
    assert table["neg_log10_p"].min() < 300 < 400 < table["neg_log10_p"].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dcor", "fdr": 0.1}, "gives no p-values"),
        ({"method": "kendall", "covariates": "g1"}, "cannot adjust"),
        ({"method": "sis", "tau": 0.3}, "tau does not apply"),
        ({"method": "pearson"}, "Choose from cc, cpc"),
    ],
)
def test_what_a_method_cannot_do_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        cpcscreen.screen(study[0], "g0", **options)
