"""What a screen does with samples, features and options."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpcscreen
from cpcscreen import InputError
from tests import reference


def by_feature(result):
    return result.table.set_index("feature")


def test_adjustment_removes_the_confounded_feature(study):
    matrix, sheet = study
    assert set(cpcscreen.screen(matrix, "y", samples=sheet, fdr=0.01).selected) == {"g0", "g1"}
    assert cpcscreen.screen(matrix, "y", ["age", "sex"], samples=sheet, fdr=0.01).selected == ["g0"]


@pytest.mark.parametrize(("taus", "iotas"), [([0.5], [0.5]), ([0.2], [0.7]), ([0.25, 0.5, 0.75], [0.3, 0.6])])
@pytest.mark.parametrize("covariates", [[], ["age", "site"]])
def test_matches_the_plain_version_with_ties_and_gaps(study, covariates, taus, iotas):
    matrix, sheet = study[0].iloc[:, :8].round(1), study[1].round()
    matrix = matrix.mask(np.random.default_rng(0).random(matrix.shape) < [0, 0, 0.1, 0.1, 0.3, 0, 0, 0])
    matrix.loc[sheet["site"] == 2, "g7"] = np.nan  # the design loses a column
    table = by_feature(
        cpcscreen.screen(matrix, "y", covariates, samples=sheet, tau=taus, iota=iotas, categorical=covariates[1:])
    )
    design = pd.get_dummies(sheet[covariates], columns=covariates[1:]).to_numpy(float).T if covariates else ()
    for name, x in matrix.items():
        expected = reference.copula_correlation(sheet["y"].to_numpy(), x.to_numpy(), design, taus, iotas)
        assert table.loc[name, ["rho", "z"]].tolist() == pytest.approx(expected, abs=1e-6)
        assert table.loc[name, "n"] == x.count()


@pytest.mark.parametrize("ties", ["below", "above"])
def test_the_papers_scores(study, ties):
    matrix, y = study[0].round(1), study[1]["y"].round()

    def scores(values):
        median = np.sort(values)[39]
        return 0.5 - (values <= median if ties == "below" else values < median)

    table = by_feature(cpcscreen.screen(matrix, y, ties=ties)).loc[matrix.columns]
    expected = np.array([np.mean(scores(y) * scores(x)) / 0.25 for _, x in matrix.items()])
    np.testing.assert_allclose(table["rho"], expected, atol=1e-12)
    np.testing.assert_allclose(table["z"], np.sqrt(80) * expected, atol=1e-12)


def test_gaps_can_be_filled_with_the_median(study):
    matrix, sheet = study
    gappy = matrix.mask(np.random.default_rng(0).random(matrix.shape) < 0.1)
    filled = cpcscreen.screen(gappy.fillna(gappy.median()), "y", "age", samples=sheet)
    assert_frame_equal(cpcscreen.screen(gappy, "y", "age", samples=sheet, missing="median").table, filled.table)


def test_every_status(study):
    matrix, sheet = study
    male = sheet["sex"] == "M"
    matrix = matrix.assign(
        constant=2.0, collinear=3 * sheet["age"] - male, too_few=matrix["g2"].where(np.arange(80) < 6), empty=np.nan,
        filtered=np.arange(80) < 3, infinite=matrix["g3"].mask(male, -np.inf),
        ok=matrix["g4"].mask(np.arange(80) < 2, -np.inf),
    )  # fmt: skip
    table = by_feature(cpcscreen.screen(matrix, "y", ["age", "sex"], samples=sheet, min_nonzero=0.05))
    for status in ("constant", "collinear", "too_few", "filtered", "infinite", "ok"):
        assert table.loc[status, "status"] == status
    unranked = table[table["status"] != "ok"]
    assert unranked[["rank", "rho", "z", "p_value", "q_value"]].isna().all(axis=None)
    assert not unranked["selected"].any()
    assert table.index[-len(unranked) :].tolist() == unranked.index.tolist()


def test_a_feature_can_be_the_response_or_a_covariate(study):
    matrix = study[0]
    table = by_feature(cpcscreen.screen(matrix, "g0", ["g1"]))
    assert table.loc[["g0", "g1"], "status"].tolist() == ["filtered", "filtered"]
    apart = by_feature(cpcscreen.screen(matrix.iloc[:, 2:], matrix["g0"], matrix[["g1"]]))
    assert_frame_equal(table.iloc[:-2], apart)


def test_samples_are_filtered_counted_and_named(study):
    matrix, sheet = study
    sheet.loc[["s0", "s1"], "age"] = np.nan
    result = cpcscreen.screen(matrix, "y", "age", samples=sheet, where={"site": [0, 1], "sex": ["F", "M"]})
    kept = sheet.dropna().query("site < 2").index
    assert result.samples == kept.tolist()
    assert len(result.samples_left_out) == 80 - len(kept)
    assert result.variables.set_index("variable")["n_lost"].to_dict() == {"y": 0, "age": 2, "site": 26, "sex": 0}
    assert_frame_equal(result.table, cpcscreen.screen(matrix.loc[kept], "y", "age", samples=sheet).table)


def test_warnings_name_what_was_decided(study):
    matrix, sheet = study
    with pytest.warns(cpcscreen.ScreenWarning):
        result = cpcscreen.screen(matrix[:25], "sex", ["age", "months"], samples=sheet.assign(months=12 * sheet["age"]))
    text = " ".join(result.warnings)
    for expected in ("'months' was dropped", "0 for 'F' and 1 for 'M'", "only 25 samples"):
        assert expected in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "yy"}, "response 'yy' is neither .* Nearest names: 'y'"),
        ({"covariates": ["Age"]}, "covariate 'Age' is neither .* Nearest names: 'age'"),
        ({"response": "g100"}, "Nearest names: 'g10'"),
        ({"tau": 1}, "tau: a level must lie strictly between 0 and 1"),
        ({"iota": [0.5, -0.1]}, "iota: a level must lie strictly between 0 and 1"),
        ({"tau": [0.25, 0.5], "ties": "above"}, "Lists of levels need ties=split"),
        ({"top": 3, "fdr": 0.1}, "at most one selection rule"),
        ({"fdrr": 0.1}, "no option 'fdrr'.*'fdr'"),
        ({"method": "cc", "covariates": "age"}, "cannot adjust for covariates"),
        ({"where": {"sex": "f"}}, "No sample has 'f' in 'sex'. It holds 'F', 'M'"),
        ({"response": "flat"}, "same value in all 80 samples"),
        ({"response": "sex", "ties": "above", "tau": 0.1}, "every sample the same score"),
        ({"response": "site", "covariates": "group"}, "wholly determined by the covariates"),
        ({"response": "group", "method": "cc"}, "text with 3 values"),
        ({"covariates": "name"}, "80 groups among 80 samples"),
        ({"covariates": "dose"}, "holds numbers, but also the text '>90'"),
        ({"covariates": "case"}, "differ only in case.*: 'Male', 'male'"),
        ({"transform": "log1p"}, "negative values"),
    ],
)
def test_bad_jobs_are_refused_with_the_cause(study, options, message):
    matrix, sheet = study
    sheet = sheet.assign(
        flat=1, group="site " + sheet["site"].astype(str), name=sheet.index,
        dose=[">90", *map(str, range(79))], case=["Male", "male"] * 40,
    )  # fmt: skip
    with pytest.raises(InputError, match=message):
        cpcscreen.screen(matrix, **{"response": "y", **options}, samples=sheet)


def test_blocks_and_workers_change_nothing(demo_store, on_cluster):
    job = {"response": "38833_at", "covariates": ["age", "sex"]}
    expected = cpcscreen.screen(demo_store, **job, threads=1).table
    for block_size in (37, 5000):
        assert_frame_equal(cpcscreen.screen(demo_store, **job, block_size=block_size).table, expected, check_exact=True)
    assert_frame_equal(
        on_cluster(cpcscreen.screen, demo_store, **job, block_size=301).table, expected, check_exact=True
    )


def test_an_active_client_does_the_work(study, cluster, on_cluster):
    before = cluster.scheduler.n_tasks
    result = on_cluster(cpcscreen.screen, study[0], study[1]["y"], block_size=10)
    assert cluster.scheduler.n_tasks >= before + 4
    assert_frame_equal(result.table, cpcscreen.screen(study[0], study[1]["y"]).table, check_exact=True)


def test_transforms_apply_to_the_matrix_and_what_is_taken_from_it():
    rng = np.random.default_rng(2)
    counts = pd.DataFrame(rng.poisson(rng.lognormal(3, 1, (60, 1)) * rng.lognormal(size=30))).rename(columns=str)
    logcpm = np.log2(1 + counts * 1e6 / counts.sum(axis=1).to_numpy()[:, None])
    for transform, values in (("log1p", np.log1p(counts)), ("logcpm", logcpm)):
        assert_frame_equal(
            cpcscreen.screen(counts, "0", "1", transform=transform).table,
            cpcscreen.screen(values, "0", "1").table,
        )

    def warns(*covariates, **options):
        return any(
            "Sequencing depth" in warning for warning in cpcscreen.screen(counts, "0", *covariates, **options).warnings
        )

    assert warns()
    assert warns(transform="log1p")
    assert not warns(transform="logcpm")
    assert not warns(np.log(counts.sum(axis=1)))


def test_smooth_is_a_natural_spline_with_four_degrees_of_freedom(study):
    import patsy

    matrix, sheet = study
    basis = np.asarray(patsy.cr(sheet["age"].to_numpy(), knots=sheet["age"].quantile([0.25, 0.5, 0.75]).to_numpy()))
    smooth = cpcscreen.screen(matrix, "y", "age", samples=sheet, smooth="age")
    columns = ["feature", "rho", "z"]
    assert_frame_equal(smooth.table[columns], cpcscreen.screen(matrix, sheet["y"], basis[:, 1:]).table[columns])


class TestManyResponses:
    @pytest.fixture
    def job(self, study):
        matrix, sheet = study
        sheet["gappy"] = sheet["y"].mask(np.arange(80) % 7 == 0)
        return {"data": matrix, "samples": sheet, "covariates": "age", "fdr": 0.2}

    @pytest.mark.parametrize("in_memory", [10**6, 90])
    @pytest.mark.parametrize("test", ["score", "wald"])
    def test_each_is_as_it_would_be_alone(self, job, in_memory, test, monkeypatch):
        monkeypatch.setattr("cpcscreen.engine.screening.stages.STATISTICS_IN_MEMORY", in_memory)
        monkeypatch.setattr("cpcscreen._api.STATISTICS_IN_MEMORY", in_memory)
        names = ["y", "gappy", "g3", "sex", "g1"]
        together = cpcscreen.screen(response=names, **job, test=test, block_size=13)
        assert together.table["response"].unique().tolist() == names
        for name in names:
            alone = cpcscreen.screen(response=name, **job, test=test)
            assert_frame_equal(
                together[name].table.drop(columns=["q_value_all", "response"]), alone.table, check_exact=True
            )
            assert (together[name].threshold, together[name].samples) == (alone.threshold, alone.samples)

    def test_the_matrix_is_fitted_once_for_responses_with_the_same_samples(self, job, monkeypatch):
        from cpcscreen.engine.kernels import correlation

        calls, real = [], correlation.correlate
        monkeypatch.setattr(
            correlation,
            "correlate",
            lambda values, model: calls.append((len(values), len(model.responses))) or real(values, model),
        )
        cpcscreen.screen(response=["y", "gappy", "g3", "sex"], **job)
        assert [responses for features, responses in calls if features == 40] == [3, 1]

    def test_a_threshold_needs_a_response(self, job):
        with pytest.raises(InputError, match="Name one of 'y', 'g3'"):
            _ = cpcscreen.screen(response=["y", "g3"], **job).threshold
