"""Text never becomes groups by accident."""

import numpy as np
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.storage.readers.files import load, matrix_of, table


def screen_given(study, labels, **options):
    sheet = study[1].assign(x=np.resize(np.array(labels, object), 80))
    return cpcscreen.screen(study[0], "y", "x", samples=sheet, **options)


@pytest.mark.parametrize("form", ["{} years", "{}kg", "{}.5%", "age: {}", "${},000", "{}.25"])
def test_numbers_in_the_form_of_text_are_refused(study, form):
    labels = [form.format(k) for k in range(40, 60)]
    with pytest.raises(InputError, match="holds numbers, but also the text"):
        screen_given(study, labels)
    assert screen_given(study, labels, categorical="x").table["n"].max() == 80


@pytest.mark.parametrize(
    "labels",
    [["female", "female."], ["caf\u00e9", "cafe\u0301"], ["ER-", "ER\u2212"], ["case", "case\u200b"], ["a b", "a_b"]],
)
def test_near_twins_are_refused(study, labels):
    with pytest.raises(InputError, match="differ only in"):
        screen_given(study, [*labels, "other"])


@pytest.mark.parametrize(
    "labels",
    [
        ["0h", "6h", "24h"],
        ["ER+", "ER-", "ER"],
        ["1.5x", "15x"],
        ["None", "Low"],
        [str(k) for k in range(12)],
        ["+", "-"],
    ],
)
def test_real_groups_stay_groups(study, labels):
    assert not [warning for warning in screen_given(study, labels).warnings if "'x'" in warning]


@pytest.mark.parametrize("spelling", ["Unknown", "not reported", "n.a.", "--", "?", "[Not Done]"])
def test_a_group_that_may_mean_missing_is_named(study, spelling):
    warnings = screen_given(study, ["I", "II", spelling]).warnings
    assert any(f"'{spelling}' is taken as a group" in warning for warning in warnings)


def test_spellings_that_always_mean_missing(tmp_path):
    sheet = table("id|stage|days", "a|I|'--", "b|'--|\uff15", "c|#VALUE!|1 234")
    found = load(tmp_path, matrix_of(["a", "b", "c"]), sheet)
    np.testing.assert_equal(found.sheet, {"stage": ["I", "", ""], "days": [np.nan, 5, 1234]})


def test_the_column_whose_gaps_cost_samples_is_named(study):
    assert screen_given(study, ["a", "b", "c", None]).variables.set_index("variable")["n_lost"]["x"] == 20
    with pytest.raises(InputError, match="'x' has 78 gaps"):
        screen_given(study, ["a", "b"] + [None] * 78)
