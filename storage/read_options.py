"""How to read a matrix and its sheet where the files leave it open, and how much to accept."""

import codecs
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.validation import Description, Names, as_list

Orientation = Literal["features-in-rows", "samples-in-rows"]
# The options that say where things stand in a plain table.
COLUMN_OPTIONS = ("feature_id_column", "sample_columns", "long_columns", "sheet_columns", "header_row")
# Those that say nothing of the matrix.
SHEET_OPTIONS = ("id_column", "samples_worksheet", "samples_header_row", "sheet_missing_values")
# Those that can serve for two matrices at once.
OPTIONS_FOR_ANY_MATRIX = (*SHEET_OPTIONS, "decimal", "encoding", "missing_values", "not_missing")
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


class ReadOptions(Description):
    orientation: Orientation | None = Field(
        None, description="What the matrix's rows are. Default: decided by where the sheet's ids are found."
    )
    id_column: str | None = Field(
        None, description="The column of sample ids, in the sheet if there is one. Default: the one that fits."
    )
    annotation_columns: int | None = Field(
        None, ge=0, description="How many columns stand between the matrix's ids and its values."
    )
    feature_id_column: str | None = Field(None, description="The matrix's column of feature ids.")
    sample_columns: str | None = Field(
        None, description="The matrix's columns of samples, with one * for the id: `LFQ intensity *`."
    )
    long_columns: Names = Field([], description="A long table's columns of sample, feature and value.")
    keep_summary_rows: bool = Field(
        False, description="Keep what is no measurement: rows such as `Total`, headings and decoys."
    )
    layer: str | None = Field(
        None, description="The AnnData layer (or `raw`), the xarray variable, or a VCF's GT or DS."
    )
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
    matrix_missing_values: Names = Field([], description="The same for the matrix alone, such as 0 in proteomics.")
    sheet_missing_values: Names = Field([], description="The same for the sample sheet alone, such as -9 or 999.")
    not_missing: Names = Field([], description="Words to keep as they are, such as the genotype `Null`, or a 0.")
    sheet_columns: Names = Field([], description="With samples in rows, the columns that describe the samples.")
    header_row: int | None = Field(None, ge=1, description="The line of the matrix's header, counting from 1.")
    samples_header_row: int | None = Field(None, ge=1, description="The line of the sample sheet's header.")
    count_column: str | None = Field(
        None, description="In a folder with a file for each sample, the name or number of their column of counts."
    )

    @field_validator("missing_values", "matrix_missing_values", "sheet_missing_values", "not_missing", mode="before")
    @classmethod
    def _may_be_numbers(cls, given: object) -> object:
        return [str(one) if type(one) in (int, float) else one for one in as_list(given)]

    @field_validator("count_column", mode="before")
    @classmethod
    def _may_be_a_number(cls, given: object) -> object:
        return str(given) if type(given) is int else given

    @field_validator("sample_columns")
    @classmethod
    def _has_one_star(cls, pattern: str | None) -> str | None:
        if pattern is not None and pattern.count("*") != 1:
            raise ValueError(f"{quoted(pattern)} must have one * that stands for the id, as in 'LFQ intensity *'.")
        return pattern

    @field_validator("long_columns")
    @classmethod
    def _are_three(cls, names: list[str]) -> list[str]:
        names = [name.strip() for name in names[0].split(",")] if len(names) == 1 else names
        if names and not len(names) == len(set(names)) == 3:
            raise ValueError("name three different columns: those of the sample, the feature and the value.")
        return names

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

    @model_validator(mode="after")
    def _agree_on_what_is_missing(self) -> Self:
        if both := set(self.not_missing) & {
            *self.missing_values,
            *self.matrix_missing_values,
            *self.sheet_missing_values,
        }:
            raise ValueError(f"{quoted(min(both))} cannot be both missing and not missing.")
        return self

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """An option that cannot apply must not pass as if it had."""
        for name in names:
            if getattr(self, name) not in (None, []):
                raise InputError(f"{reason} Leave out `{name}`.")


def as_numbers(spellings: list[str]) -> list[float]:
    """Those spellings of a missing value that are numbers."""
    numbers = []
    for text in spellings:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return [number for number in numbers if number == number]


class Limits(Description):
    """Each is set by an environment variable: CPCSCREEN_ and its name in capitals."""

    max_samples: int = Field(5_000_000, gt=0, description="Samples in a dataset.")
    max_features: int = Field(100_000_000, gt=0, description="Features in a dataset.")
    max_line_bytes: int = Field(256 * 2**20, gt=0, description="The length of a line of text.")
    max_unpacked_bytes: int = Field(2**40, gt=0, description="A file once unpacked, and a matrix at 4 bytes a value.")
    max_sheet_bytes: int = Field(2**30, gt=0, description="A sample sheet, annotation file or GMT file once unpacked.")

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

    def check_shape(self, n_features: int, n_samples: int, subject: str, bytes_a_value: float = 4) -> None:
        self.check("max_features", n_features, subject)
        self.check("max_samples", n_samples, subject)
        self.check("max_unpacked_bytes", int(bytes_a_value * n_features * n_samples), subject)
