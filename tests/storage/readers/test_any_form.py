"""One known study, written in random combinations of forms. Each gives that study or a refusal, and nothing else."""

import io
import random
import zipfile

import numpy as np
import pytest

from cpcscreen import InputError
from tests.storage.readers.files import load, workbook

N = 12
FEATURES = [f"G{k}" for k in range(1, 8)]
VALUES = np.random.default_rng(0).integers(8, 800, (len(FEATURES), N)) / 8
VALUES[2, 3] = np.nan
COLUMNS = {
    "dose": [k + 1.125 for k in range(N)],
    "age": [40.5 + 7 * k % N for k in range(N)],
    "group": ["case", "control"] * (N // 2),
    "batch": [f"b{k // 4}" for k in range(N)],
}
# How the matrix and the sheet write the k-th sample.
SPELLINGS = [
    ("S{:02}", "S{:02}"), ("S{:02}", "s{}"), ("{:03}", "{}"), ("/runs/S{}.raw", "S{}"), ("S{}", "S{}fb"),
    ("TCGA-AB-10{:02}-01A", "TCGA-AB-10{:02}"), ("X{}.a", "{}-a"), ("lib_S{}", "S{}"),
]  # fmt: skip


class Writer:
    """`is_faulty` once a form was drawn that may rightly be refused."""

    def __init__(self, seed):
        self._random, self.forms, self.is_faulty, self.options = random.Random(seed), [], False, {}
        ours, theirs = self._random.choice(SPELLINGS)
        self.samples, self._sheet_ids = ([form.format(k) for k in range(1, N + 1)] for form in (ours, theirs))
        self._has_commas = self.draws("decimal commas")
        self.options |= {"decimal": "comma"} if self._has_commas else {}

    def draws(self, form, chance=0.25, fault=False):
        if drawn := self._random.random() < chance:
            self.forms.append(form)
            self.is_faulty |= fault
        return drawn

    def matrix(self):
        values = [["NA" if np.isnan(value) else value for value in row] for row in VALUES.tolist()]
        rows = [["gene", *self.samples], *([name, *row] for name, row in zip(FEATURES, values, strict=True))]
        if self.draws("a file for each sample", 0.06) and "/" not in self.samples[0] and "." not in self.samples[0]:
            return self._zip_of_samples(rows)
        if self.draws("Perseus", 0.06):
            marks = [["#!{Type}E", *"E" * (N - 1), "T"], ["#!{C:arm}x", *"y" * (N - 1), ""]]
            header, *body = ([*row[1:], row[0]] for row in rows)
            return self._text([header, *marks, *body])
        if self.draws("an empty corner", 0.06):
            top = [
                ["", "Sample name", *self.samples],
                ["", "Volume", *[100] * N],
                ["Compound", "Arm", *"xy" * (N // 2)],
            ]
            return self._saved([*top, *([row[0], "X", *row[1:]] for row in rows[1:])], may_slip=False)
        if self.draws("summary rows"):
            rows += [["__no_feature", *[9000] * N], ["Total", *[99000] * N]]
        if self.draws("long", 0.15):
            rows = [
                [sample, row[0], value] for row in rows[1:] for sample, value in zip(self.samples, row[1:], strict=True)
            ]
            if not self.draws("long, undeclared", fault=True):
                self.options["long_columns"] = ["sample", "gene", "value"]
            return self._saved([["sample", "gene", "value"], *rows])
        if self.draws("samples in rows"):
            rows = [list(row) for row in zip(*rows, strict=True)]
            rows[0][0] = "sample"
            if self.draws("a phenotype at the end"):
                rows = [[*row, k % 2 if k else "status"] for k, row in enumerate(rows)]
            summaries = [[name, *[1.5] * (len(rows[0]) - 1)] for name in ("Mean", "SD")]
            return self._saved(rows + summaries * self.draws("a mean and an SD"))
        rows = self._with_other_columns(rows)
        if rows[0][0] == "gene" and self.draws("headings and a footnote"):
            lone = [[text, *[""] * (len(rows[0]) - 1)] for text in ("Amino acids", "* in mmol")]
            rows = [*rows[:4], lone[0], *rows[4:], lone[1]]
        return self._saved(rows)

    def _zip_of_samples(self, rows):
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
            for k, sample in enumerate(self.samples, 1):
                archive.writestr(f"{sample}.counts.txt", self._text([[row[0], row[k]] for row in rows[1:]], "\t"))
        return saved.getvalue()

    def _with_other_columns(self, rows):
        def insert(position, names, cells):
            for k, row in enumerate(rows):
                row[position:position] = cells(k) if k else names

        if self.draws("blocks", 0.15):
            rows[0][1:] = [f"{name} Intensity" for name in self.samples]
            insert(1, [f"{name} Spectral Count" for name in self.samples], lambda k: [k] * N)
            if not self.draws("blocks, undeclared", fault=True):
                self.options["sample_columns"] = "* Intensity"
        if self.draws("statistics"):
            insert(len(rows[0]), ["mean", "log2FC", "pvalue"], lambda k: [50.5, k - 3.5, 0.25])
        if self.draws("annotations"):
            insert(1, ["symbol", "Length", "notes"], lambda k: [f"Abc{k}", 100 * k, ""])
        if self.draws("BED"):
            insert(0, ["chr", "start", "end"], lambda k: ["chr1", 10 * k, 10 * k + 5])
        elif self.draws("thinned row numbers"):
            insert(0, [""], lambda k: [3 * k])
        elif self.draws("a row of labels"):
            of_sample = {
                cell: group
                for name, group in zip(self.samples, "ab" * N, strict=False)
                for cell in rows[0]
                if name in cell
            }
            rows.insert(1, ["Label", *(of_sample.get(name, "") for name in rows[0][1:])])
        return rows

    def sheets(self):
        columns = {"sample": self._sheet_ids, **COLUMNS}
        if self.draws("a run order", fault=self._sheet_ids[0] == "1"):
            columns["run_order"] = self._random.sample(range(1, N + 1), N)
        names = list(columns)
        parts = [names[:3], ["sample", *names[3:]]] if self.draws("two sheets") else [names]
        return [self._sheet([[name, *columns[name]] for name in part]) for part in parts]

    def _sheet(self, columns):
        header, *rows = map(list, zip(*columns, strict=True))
        if self.draws("samples across"):
            return self._saved(columns)
        if "batch" in header and self.draws("merged cells"):
            letter = "ABCDEF"[header.index("batch")]
            return workbook([header, *rows], [f"{letter}{first}:{letter}{first + 3}" for first in (2, 6, 10)])
        if self.draws("repeated rows"):
            header, rows = [*header, "lane"], [[*row, lane] for row in rows for lane in ("L1", "L2")]
        self._random.shuffle(rows)
        if self.draws("a # header"):
            header[0] = "#SampleID"
            rows[:0] = [["#q2:types", *["categorical"] * (len(header) - 1)]] * self.draws("types", 0.5)
        elif self.draws("notes that most rows leave off"):
            return self._text([[*header, "note"], [*rows[0], "redone"], *rows[1:], ["* one was redone"]])
        return self._saved([header, *rows])

    def _saved(self, rows, may_slip=True):
        is_workbook = self.draws("workbook", 0.5)
        if not may_slip:
            return workbook(rows) if is_workbook else self._text(rows)
        if self.draws("an unnamed last column", 0.05, fault=True):
            rows = [rows[0], *([*row, 7.5] for row in rows[1:])]
        if self.draws("a stray cell", 0.05, fault=True):
            self._random.choice(rows[1:]).extend([""] * self._random.randrange(2) + [self._random.choice([3, "check"])])
        if rows[0][0] in ("gene", "sample") and self.draws("a short header", 0.1, fault=True):
            rows = [rows[0][1:], *rows[1:]]
        elif not rows[0][0].startswith("#") and self.draws("a margin", 0.15):
            rows = [["", "", *row] for row in rows]
        rows = [["Table S1"], []] * self.draws("a title", 0.15) + rows
        return workbook(rows) if is_workbook else self._text(rows)

    def _text(self, rows, delimiter=None):
        def as_text(cell):
            return str(cell).replace(".", ",") if self._has_commas and isinstance(cell, float) else str(cell)

        delimiter = delimiter or self._random.choice("\t;" if self._has_commas else "\t,")
        return "".join(delimiter.join(map(as_text, row)) + "\n" for row in rows)


def outcome(seed, folder):
    writer = Writer(seed)
    matrix, sheets = writer.matrix(), writer.sheets()
    try:
        found = load(folder, matrix, sheets, **writer.options)
    except InputError as error:
        if not writer.is_faulty:
            pytest.fail(f"seed {seed}, {writer.samples[0]}, {writer.forms}: {error}")
        return "refused"
    known = {"samples": writer.samples, "features": FEATURES, "values": VALUES, **COLUMNS}
    read = {name: found.sheet.get(name) if name in COLUMNS else getattr(found, name) for name in known}
    np.testing.assert_equal(read, known, f"seed {seed}, {writer.forms}")
    return "read"


def test_every_combination_gives_the_study_or_a_refusal(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(150)]
    assert outcomes.count("read") > 75
    assert outcomes.count("refused") > 10
