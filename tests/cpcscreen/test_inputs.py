"""Every kind of data gives the same answer."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray
from pandas.testing import assert_frame_equal
from scipy import sparse

import cpcscreen
from cpcscreen import InputError

NUMBERS = ["rank", "rho", "z", "p_value", "se"]


@pytest.fixture
def expected(study):
    return cpcscreen.screen(study[0], "y", ["age", "sex"], samples=study[1])


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.asfortranarray,
        sparse.csr_array,
        sparse.coo_matrix,
        lambda values: dask.array.from_array(values, (30, 7)),
    ],
)
def test_arrays_are_taken_in_order(study, expected, convert):
    matrix, sheet = study
    result = cpcscreen.screen(convert(matrix.to_numpy()), sheet["y"].to_numpy(), sheet[["age", "sex"]])
    assert_frame_equal(result.table[NUMBERS], expected.table[NUMBERS], check_exact=True)
    assert result.selected[0] == "0"


def test_labelled_values_are_joined_on_their_labels(study, expected):
    matrix, sheet = study
    result = cpcscreen.screen(matrix, sheet["y"][::-1], sheet[["age", "sex"]].sample(frac=1, random_state=0))
    assert_frame_equal(result.table, expected.table, check_exact=True)


def test_xarray_and_anndata_bring_their_sheet_and_annotations(study, expected):
    matrix, sheet = study
    symbols = matrix.columns.str.upper().to_numpy()
    coordinates = {"sample": matrix.index, "feature": matrix.columns, "symbol": ("feature", symbols)}
    array = xarray.DataArray(
        matrix.T, coordinates | {name: ("sample", sheet[name].to_numpy()) for name in sheet}, ("feature", "sample")
    )
    annotated = anndata.AnnData(sparse.csr_matrix(matrix), sheet, pd.DataFrame({"symbol": symbols}, matrix.columns))
    for data in (array, array.to_dataset(name="expression").chunk(feature=9), annotated):
        table = cpcscreen.screen(data, "y", ["age", "sex"]).table
        assert_frame_equal(table, expected.table.assign(symbol=expected.table["feature"].str.upper()), check_exact=True)


def test_a_file_and_its_store_agree_with_memory(study, study_paths, expected, tmp_path):
    matrix, sheet = study_paths
    cpcscreen.import_dataset(matrix, tmp_path / "bare.zarr")
    for data in (matrix, tmp_path / "bare.zarr"):
        result = cpcscreen.screen(data, "y", ["age", "sex"], samples=sheet)
        assert_frame_equal(result.table, expected.table, check_exact=True)
        assert result.dataset_checksum == cpcscreen.inspect(study[0])["checksum"]


def test_the_callers_data_is_left_alone(study):
    values = study[0].mask(study[0] > 2).T.to_numpy().copy()
    before = values.copy()
    cpcscreen.screen(values.T, study[1]["y"], missing="median")
    np.testing.assert_array_equal(values, before)


def test_values_that_do_not_fit_are_refused(study):
    matrix, sheet = study
    with pytest.raises(InputError, match="80 rows, and the data has 40 samples"):
        cpcscreen.screen(matrix.to_numpy().T, sheet["y"].to_numpy())
    with pytest.raises(InputError, match=r"matrix has 's0', 's1'.* has '0', '1'"):
        cpcscreen.screen(matrix, sheet["y"].reset_index(drop=True))
    with pytest.raises(InputError, match="differ in their index"):
        cpcscreen.screen(matrix.to_numpy(), sheet["y"], sheet["age"][::-1])
    with pytest.raises(InputError, match="must hold real numbers"):
        cpcscreen.screen(matrix.to_numpy().astype(str), sheet["y"].to_numpy())


def test_a_changed_array_gives_no_intervals_for_an_earlier_result(study):
    values = study[0].to_numpy(copy=True)
    result = cpcscreen.screen(values, study[1]["y"].to_numpy(), top=2)
    assert result.select(top=5).table["se"].count() == 5
    values[0, 0] += 1
    assert result.select(top=5).table["se"].count() == 2
