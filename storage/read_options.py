"""How to read a matrix and its sheet where the files leave it open, and how much to accept."""

import codecs
import os
from typing import Literal, Self

from pydantic import Field, field_validator

from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.validation import Description, Names

Orientation = Literal["features-in-rows", "samples-in-rows"]
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


class ReadOptions(Description):
    orientation: Orientation | None = Field(
        None, description="What the matrix's rows are. Default: decided by where the sheet's ids are found."
    )
    id_column: str | None = Field(
        None, description="The sheet's column of sample ids. Default: the one that matches the matrix."
    )
    annotation_columns: int | None = Field(
        None, ge=0, description="How many columns stand between the matrix's ids and its values."
    )
    layer: str | None = Field(None, description="The AnnData layer (or `raw`), or the xarray variable.")
    worksheet: str | None = Field(None, description="The matrix's worksheet in an Excel workbook.")
    samples_worksheet: str | None = Field(None, description="The sample sheet's worksheet in an Excel workbook.")
    delimiter: Literal["tab", "semicolon", "comma", "pipe", "space"] | None = Field(
        None, description="What separates the matrix's cells."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark. Giving it also allows the other mark between thousands."
    )
    encoding: str | None = Field(None, description="The encoding of text that is not Unicode, such as cp1251.")
    missing_values: Names = Field([], description="More spellings of a missing value, such as `unknown`.")

    @field_validator("encoding")
    @classmethod
    def _is_text_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(name)
                codecs.getincrementaldecoder(name)("surrogateescape").decode(b"")
        except (LookupError, ValueError):
            raise ValueError(f"{quoted(name)} is not a known text encoding.") from None
        return name


class Limits(Description):
    """Each is set by an environment variable: CPCSCREEN_ and its name in capitals."""

    max_samples: int = Field(5_000_000, gt=0, description="Samples in a dataset.")
    max_features: int = Field(100_000_000, gt=0, description="Features in a dataset.")
    max_line_bytes: int = Field(256 * 2**20, gt=0, description="The length of a line of text.")
    max_unpacked_bytes: int = Field(2**40, gt=0, description="A file once unpacked, and a matrix at 4 bytes a value.")
    max_sheet_bytes: int = Field(2**30, gt=0, description="A sample sheet or annotation file once unpacked.")

    @classmethod
    def from_environment(cls) -> Self:
        given = {name: os.environ.get(f"CPCSCREEN_{name.upper()}") for name in cls.model_fields}
        return cls.parse({name: value for name, value in given.items() if value})

    def check(self, limit: str, amount: int, subject: str) -> None:
        if amount > getattr(self, limit):
            what = limit.removeprefix("max_").replace("_", " ")
            raise InputError(
                f"{subject} is over the limit of {getattr(self, limit):,} {what}. "
                f"If the file is right, raise CPCSCREEN_{limit.upper()}."
            )

    def check_shape(self, n_features: int, n_samples: int, subject: str) -> None:
        self.check("max_features", n_features, subject)
        self.check("max_samples", n_samples, subject)
        self.check("max_unpacked_bytes", 4 * n_features * n_samples, subject)
