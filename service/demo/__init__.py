"""The bundled demo data. CREDIT.txt says whose it is."""

from pathlib import Path
from typing import Any

MATRIX = Path(__file__).with_name("expression.tsv.gz")
SAMPLES = Path(__file__).with_name("samples.tsv")
FILES = {"matrix": MATRIX, "samples": SAMPLES}
NAME = "Leukemia demo (Chiaretti et al. 2004)"
RESPONSE = "38833_at"
COVARIATES = ["age", "sex", "lineage"]
SUBTYPE_QUESTION: dict[str, Any] = {
    "response": "mol.biol",
    "contrast": ["BCR/ABL", "NEG"],
    "covariates": ["age", "sex"],
    "where": {"lineage": "B"},
}
