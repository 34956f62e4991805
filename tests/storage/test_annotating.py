"""Which column of an annotation file has the ids, where they are numbers and several could."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cpcscreen

ALL, SOME = np.arange(1, 301), np.array([200, 5, 77, 999])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 300)), columns=ALL)
    cpcscreen.screen(values, np.arange(30), out=(path := tmp_path_factory.mktemp("numbered") / "result.zarr"))
    return path


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        ({"id": ALL, "rank": ALL[::-1]}, ALL),
        ({"": ALL, "rank": ALL[::-1]}, ALL),
        ({"id": ALL[:5], "length": [250, 120, 33, 181, 99]}, ALL[:5]),
        ({"": ALL, "id": ALL[::-1]}, ALL[::-1]),
        ({"": ALL[:290], "length": ALL[:290] % 200 + 1}, ALL[:290]),
        ({"": ALL[:4], "id": SOME}, SOME),
    ],
)
def test_the_likeliest_is_taken_and_the_doubt_is_told(saved, tmp_path, columns, ids):
    pd.DataFrame(columns | {"symbol": [f"G{k}" for k in ids]}).to_csv(tmp_path / "genes.csv", index=False)
    with pytest.warns(cpcscreen.ScreenWarning) as caught:
        result = cpcscreen.open_result(saved, annotations=tmp_path / "genes.csv")
    assert "could be the features' ids too" in str(caught[0].message)
    named = result.table.query("symbol != ''")
    assert named["symbol"].tolist() == ("G" + named["feature"]).tolist()
    assert "G5" in result.search(5)["symbol"].tolist()
    assert [text.get_text() for text in result.plot(ax=Figure().subplots(), names="g5").texts] == ["G5"]
