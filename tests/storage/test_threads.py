"""An import on several cores has the outcome of one on a single core."""

import threading

import numpy as np
import pytest

import cpcscreen


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr("cpcscreen.storage.readers.decoding._PIECE", 2**10)

    def read_on(cores, lines):
        monkeypatch.setattr("dask.system.cpu_count", lambda: cores)
        (tmp_path / "m.csv").write_text("id;a;b;c\n" + "".join(f"{line}\n" for line in lines))
        try:
            cpcscreen.import_dataset(tmp_path / "m.csv", store := tmp_path / f"{cores}.zarr")
        except cpcscreen.InputError as error:
            assert not [one for one in threading.enumerate() if one.name.startswith("import")]
            return str(error)
        return cpcscreen.inspect(store)["checksum"]

    return read_on


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({1500: "g;1,5;2;3", 1600: '"two\nlines";1;2;3', 2500: "h;1,250;2;3"}, "xxh3"),
        ({1500: "g;1,5;2;3", 1560: "h;1.5;2;3"}, "line 1562"),
        ({1500: "g;oops;2;3", 1560: "short;1", 1620: "h;\0;2;3"}, "line 1502"),
        ({1500: "short;1", 1560: "g;oops;2;3"}, "line 1502"),
    ],
)
def test_the_decimal_mark_and_the_first_error_are_found_in_order(read, changes, words):
    values = np.random.default_rng(0).integers(0, 999, (3000, 3))
    lines = [changes.get(row, f"g{row};{a};{b};{c}") for row, (a, b, c) in enumerate(values)]
    assert words in (expected := read(1, lines))
    assert read(4, lines) == expected
