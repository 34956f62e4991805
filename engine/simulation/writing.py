"""Writing a simulation as text files or as a store, a strip at a time."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.simulation.examples import Simulation, simulate
from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.storage.importing import import_matrix
from cpcscreen.storage.read_options import Limits
from cpcscreen.storage.readers.reading import Found, Reading
from cpcscreen.storage.stores.zarr_io import staged

RESPONSE = "Y"


def write_simulation(options: SimulationOptions, destination: Path) -> dict[str, Any]:
    """A store if the name ends in .zarr, and otherwise a folder of text files. Returns the names in it."""
    Limits.from_environment().check_shape(options.p, options.n, "The simulation")
    drawn = simulate(options)
    if destination.suffix == ".zarr":
        import_matrix(partial(_spool, drawn), destination)
    else:
        with staged(destination) as folder:
            _write_text(drawn, folder)
    return {
        "response": RESPONSE,
        "covariates": list(drawn.covariates),
        "active": [f"X{place + 1}" for place in drawn.active],
    }


def _sample_ids(drawn: Simulation) -> list[str]:
    return [f"S{i + 1}" for i in range(len(drawn.response))]


def _features(drawn: Simulation, start: int, count: int) -> tuple[list[str], list[str]]:
    """Ids, and whether each matters."""
    places = np.arange(start, start + count)
    return [f"X{place + 1}" for place in places], np.where(np.isin(places, drawn.active), "yes", "no").tolist()


def _spool(drawn: Simulation, reading: Reading) -> Found:
    for strip in drawn.strips:
        start = len(reading.features)
        ids, active = _features(drawn, start, len(strip))
        reading.values.add_tile(strip, start, 0)
        reading.features.add(ids, {"active": active})
    return Found("simulation", "features-in-rows", _sample_ids(drawn), {RESPONSE: drawn.response, **drawn.covariates})


def _write_text(drawn: Simulation, folder: Path) -> None:
    folder.mkdir()
    sheet = pd.DataFrame({"sample": _sample_ids(drawn), RESPONSE: drawn.response, **drawn.covariates})
    (folder / "samples.tsv").write_bytes(b"".join(delimited([sheet])))
    with (folder / "matrix.tsv").open("w", encoding="ascii", newline="\n") as file:
        file.write("\t".join(["feature", "active", *sheet["sample"]]) + "\n")
        start = 0
        for strip in drawn.strips:
            for name, active, row in zip(*_features(drawn, start, len(strip)), strip.tolist(), strict=True):
                file.write("\t".join([name, active, *map(repr, row)]) + "\n")
            start += len(strip)
