import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import cpcscreen
from cpcscreen import InputError
from tests.servers import run_cli


def test_the_lymphoma_cohorts_against_their_two_tables(study_store, tmp_path):
    first, second = (
        cpcscreen.screen(
            study_store(f"lymphoma_{name}"), "time_years", event="event", fdr=0.05, out=tmp_path / f"{name}.zarr"
        )
        for name in ("chop", "rchop")
    )
    found = cpcscreen.replication(first, second)
    assert (found.n_selected, found.n_same_sign, found.n_confirmed, found.warnings) == (14, 12, 8, [])
    assert (found.expected_same_sign, found.expected_confirmed) == (7, pytest.approx(0.35))
    both = first.table.query("selected").merge(second.table, on="feature", suffixes=("_first", "_second"))
    numbers = ["effect_first", "effect_second", "p_value_first", "p_value_second"]
    np.testing.assert_array_equal(found.table[numbers], both[numbers])
    np.testing.assert_array_equal(found.plot(Figure().subplots()).collections[-1].get_offsets(), both[numbers[:2]])
    done = run_cli(
        "replication",
        tmp_path / "chop.zarr",
        tmp_path / "rchop.zarr",
        "--top",
        5,
        "--json",
        "--out",
        tmp_path / "a.png",
    )
    assert json.loads(done.stdout)["n_selected"] == 5
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_what_would_mislead_is_turned_or_told(trial):
    matrix, sheet = trial

    def screen(values=matrix, response="status", **options):
        return cpcscreen.screen(values, response, samples=sheet, **{"method": "composite", "top": 3} | options)

    turned = cpcscreen.replication(screen(), screen(contrast=["ill", "well"]))
    assert turned.n_same_sign == 3
    assert [text[:22] for text in turned.warnings] == ["The second study compa", "The two share 90 sampl"]
    assert "Check that those mean the same" in cpcscreen.replication(screen(), screen(response="size")).warnings[0]
    assert (
        "has a tested match for 2 of them" in cpcscreen.replication(screen(), screen(matrix.drop(columns="g0"))).verdict
    )
    twice = matrix.rename(columns={"g1": "g0"})
    for first, second in (twice, twice.iloc[:, ::-1]), (twice, matrix), (matrix, twice):
        unmatched = cpcscreen.replication(screen(first), screen(second))
        assert unmatched.n_same_sign == unmatched.n_tested < 3
        assert "occurs twice" in unmatched.warnings[0]
    joint = cpcscreen.replication(screen(response="size", method="composite-joint", top=None), screen(response="size"))
    assert "given its other picks" in joint.warnings[0]
    for modifier in "size", "half":
        job = {"samples": sheet.assign(half=np.arange(90) % 2), "interaction": modifier, "top": 9}
        both = (cpcscreen.screen(matrix, "status", contrast=one, **job) for one in (["ill", "well"], ["well", "ill"]))
        assert cpcscreen.replication(*both).n_same_sign == 9
    other = screen(interaction="size", contrast=["ill", "well"]), screen(interaction="age", contrast=["well", "ill"])
    assert "Check that those mean the same" in cpcscreen.replication(*other).warnings[0]
    refused = {
        "matched by id": (screen(), screen(matrix.add_suffix("_at"))),
        "several groups has none": (screen(response="stage"), screen()),
        "selects nothing": (screen(top=None, min_rho=0.999), screen()),
        "a joint one": (screen(), screen(method="composite-joint", top=None)),
    }
    for message, studies in refused.items():
        with pytest.raises(InputError, match=message):
            cpcscreen.replication(*studies)
