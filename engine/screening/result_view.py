"""Reading a result: pages of its table, under its own selection rule or another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.planning import methods
from cpcscreen.engine.planning.options import USUAL_FDR, Options, Rule, named_columns
from cpcscreen.engine.planning.plan import Plan, make_plan
from cpcscreen.engine.screening.intervals import interval
from cpcscreen.engine.screening.labels import NO_LABEL, are_numbers, symbol_column_of
from cpcscreen.engine.screening.ranking import JointQValues, p_values, q_values
from cpcscreen.engine.screening.screen import finish
from cpcscreen.engine.screening.searching import Matches, search
from cpcscreen.engine.screening.selection import Threshold, by_rule, select
from cpcscreen.engine.screening.stages import stages_for, stages_of
from cpcscreen.storage.arrays import Array, Bools, Ints
from cpcscreen.storage.dataset import Column, Dataset, take
from cpcscreen.storage.errors import InputError, examples, quoted, suggestion
from cpcscreen.storage.positions import position_columns
from cpcscreen.storage.stores.result_store import Ranking, ResultData, Screened
from cpcscreen.storage.stores.zarr_io import TABLE_CHUNK
from cpcscreen.storage.texts import Texts

_COLUMNS = (
    "rank", "feature", "rho", "z", "p_value", "neg_log10_p", "q_value", "n", "status", "selected",
    "se", "ci_low", "ci_high", "step", "conditioned_on", "response",
)  # fmt: skip


class ResultView:
    """`get_dataset` gives the data that was screened, or None. It serves for the intervals of another rule."""

    def __init__(
        self,
        data: ResultData,
        rule: Rule | None = None,
        get_dataset: Callable[[], Dataset | None] = lambda: None,
    ) -> None:
        annotations = {name: Texts(column) for name, column in data.annotations.items()}
        self.data, self.get_dataset = (
            replace(data, feature_ids=Texts(data.feature_ids), annotations=annotations),
            get_dataset,
        )
        self._own_options = Options.parse(data.attributes["options"])
        self.options = self._own_options.with_rule(rule) if rule else self._own_options
        self._is_reselected = self.options != self._own_options
        self._reselection: tuple[int, Ranking, Threshold] | None = None
        self._planned: tuple[int, Plan] | None = None
        self.responses: list[str] = [summary["response"] for summary in data.attributes["responses"]]
        self.method_columns = [one for one in self.options.declared_method.columns if one.stored_as in data.rankings]
        # An annotation with one of these names is renamed.
        self.columns = (*_COLUMNS, *(column.name for column in self.method_columns))
        self._has_several_tests = len(self.responses) > 1 and self.options.declared_method.has_test
        self.columns += ("q_value_all",) * self._has_several_tests
        # Whether each feature was adjusted for other features.
        self.is_conditioned = "step" in data.rankings
        # Those that are stored with 0 for none.
        self.counting_columns = ["rank", *(one.name for one in self.method_columns if one.holds == "step")]
        self.n_features = len(data.feature_ids)
        self.noun = "variant" if data.attributes.get("counted_allele") else "gene"

    def position_of(self, response: str | None) -> int:
        if response is None and len(self.responses) > 1:
            raise InputError(f"This result has several responses. Name one of {examples(self.responses)}.")
        if response is not None and response not in self.responses:
            hint = suggestion(response, self.responses, every=True) or f" It has {examples(self.responses)}."
            raise InputError(f"This result has no response {quoted(response)}.{hint}")
        return 0 if response is None else self.responses.index(response)

    def threshold(self, response: int) -> Threshold:
        stored = self.data.attributes["responses"][response]["threshold"]
        threshold = self._reselect(response)[1] if self._is_reselected else Threshold(**stored)
        if threshold.rule != "top" or not self.options.declared_method.has_test:
            return threshold
        passing = self.column("q_value", response, first := slice(0, int(threshold.value))) <= USUAL_FDR
        passing &= self.column("selected", response, first)
        return replace(threshold, n_passing_fdr=int(passing.sum()))

    def options_for(self, responses: list[int]) -> Options:
        """Those that would repeat all of the rankings, or one."""
        return (
            self.options
            if len(responses) == len(self.responses)
            else self.options.for_one(self.responses[responses[0]])
        )

    def plan_of(self, response: int) -> Plan | None:
        """That of one ranking by itself, if the data is at hand."""
        if self.dataset and not (self._planned and self._planned[0] == response):
            self._planned = response, make_plan(self.dataset, self.options_for([response]))
        return self._planned[1] if self._planned else None

    def description(self, response: int) -> str:
        """What was compared, and what the sign and the effect mean. The paper's methods on their own have none."""
        return str(self.data.attributes["responses"][response].get("description", ""))

    def summary(self, response: int) -> dict[str, Any]:
        return {**self.data.attributes["responses"][response], "threshold": asdict(self.threshold(response))}

    @property
    def warnings(self) -> list[str]:
        return [*self.data.attributes["dataset_warnings"], *self.data.attributes["warnings"]]

    @property
    def own_warnings(self) -> list[str]:
        """Without the doubts about columns of the sheet that the job did not use."""
        used = tuple(f"The column {quoted(name)} " for name in named_columns(self.options.model_dump()))
        unused = {text for text in self.data.attributes["dataset_warnings"] if text.startswith("The column ")}
        return [text for text in self.warnings if text not in unused or text.startswith(used)]

    def variables(self, responses: list[int]) -> list[dict[str, Any]]:
        """Without the responses of other rankings. Releases up to 0.2.0 stored none."""
        others = set() if self.options.each_group else set(self.responses) - {self.responses[k] for k in responses}
        rows = self.data.attributes.get("variables", [])
        return [row for row in rows if row["role"] != "response" or row["variable"] not in others]

    def title(self, response: int) -> str:
        options, summary = self.options, self.data.attributes["responses"][response]
        given = f" given {', '.join(options.covariates)}" if options.covariates else ""
        groups = summary.get("groups", [])
        subject = (
            f"{options.response[0 if options.each_group else response]} ({groups[1]} against {groups[0]})"
            if len(groups) == 2
            else summary["response"]
        )
        subject = (
            f"{summary['response']} \N{MULTIPLICATION SIGN} {options.interaction}" if options.interaction else subject
        )
        return f"{options.method} of {subject}{given}, on {summary['n_samples']:,} samples"

    def head(self, response: int, n_rows: int, more: Sequence[str] = ()) -> pd.DataFrame:
        """The first rows, with the columns that are worth a glance, and any of the method's that are in `more`."""
        frame = self.frame(response, slice(0, n_rows))
        annotation = [name for name in frame if name not in self.columns and not are_numbers(frame[name])][:1]
        annotation = [allele] if (allele := self.data.attributes.get("counted_allele")) in frame else annotation
        annotation = [self.symbol_column] if self.symbol_column in frame else annotation
        effects = [column.name for column in self.method_columns if column.leads or column.name in more]
        numbers = [*effects, "rho", "ci_low", "ci_high", "z", "p_value", "q_value", "n", "selected"]
        frame = frame[["rank", "feature", *annotation, *numbers]].dropna(axis=1, how="all")
        # pandas would print <NA> for a blank among whole numbers.
        return frame.astype({name: float for name in self.counting_columns if name in frame and frame[name].hasnans})

    @cached_property
    def symbol_column(self) -> str | None:
        """The annotation that names features for people, if one seems to."""
        return symbol_column_of(self.data.annotations)

    @property
    def has_positions(self) -> bool:
        return position_columns(self.data.annotations) is not None

    def labels_at(self, response: int, places: Ints, label: str | None = None) -> list[str]:
        """By an annotation, by default the symbols. A feature that lacks it keeps its id."""
        if (label := label or self.symbol_column) is None:
            return self.ids_at(response, places)
        labels = take(self.annotation(label), self.column("row", response, places)).astype(object)
        if (is_blank := np.array([text.strip() in NO_LABEL for text in labels], bool)).any():
            labels[is_blank] = self.ids_at(response, places[is_blank])
        return list(labels)

    def annotation(self, name: str) -> Column:
        if name not in (annotations := self.data.annotations):
            raise InputError(
                f"There is no annotation {quoted(name)}. This result has {examples(annotations) or 'none'}."
            )
        return annotations[name]

    def place_of(self, response: int, feature: str) -> int:
        """By its id, or else the best ranked feature with that symbol."""
        for column in (self.data.feature_ids, *([self.annotation(self.symbol_column)] if self.symbol_column else [])):
            if (is_it := column[:] == feature.encode(errors="replace").decode()).any():
                return int(is_it[self.column("row", response)].argmax())
        raise InputError(
            f"There is no feature {quoted(feature)}.{suggestion(feature, self.data.feature_ids[:].tolist())}"
        )

    def column(self, name: str, response: int, places: slice | Ints = slice(None)) -> Array:
        if self._is_reselected and name in ("selected", "q_value"):
            return self._reselect(response)[0][name][places]
        return self.data.rankings[name][response, places]

    def ids_at(self, response: int, places: Ints) -> list[str]:
        return list(take(self.data.feature_ids, self.column("row", response, places)).tolist())

    def selected_ids(self, response: int) -> list[str]:
        return self.ids_at(response, np.flatnonzero(self.column("selected", response)))

    def search(self, wanted: str | Sequence[str]) -> Matches:
        return search([self.data.feature_ids, *self.data.annotations.values()], wanted)

    def find(
        self, responses: list[int], selected: bool | None = None, matches: Bools | None = None, sign: int = 0
    ) -> Iterator[tuple[int, range | Ints]]:
        """Each response's places of the features that are selected or not, are among some, and have rho of a sign."""
        for response in responses:
            conditions = [] if selected is None else [self.column("selected", response) == selected]
            conditions += [] if matches is None else [matches[self.column("row", response)]]
            conditions += [sign * self.column("rho", response) > 0] if sign else []
            yield (
                response,
                np.flatnonzero(np.all(conditions, axis=0)) if conditions else range(self.n_features),
            )

    def in_order(self, response: int, places: Ints, by: str, is_descending: bool) -> Ints:
        """Sorted by a column of the table. Blanks come last, and ties keep their ranks."""
        name = {"p_value": "neg_log10_p", "q_value_all": "neg_log10_p"}.get(by, by)
        if name in self.data.rankings and name not in ("row", "given"):
            keys = self.column(name, response)[places].astype(float)
            keys = np.where(keys == 0, np.nan, keys) if name in self.counting_columns else keys if name == by else -keys
        else:
            column = self.data.feature_ids if by == "feature" else self.annotation(by.removesuffix(" (annotation)"))
            texts = pd.Series(column[:][self.column("row", response)[places]].astype(object)).str.lower()
            keys = (
                pd.to_numeric(texts, errors="coerce") if are_numbers(texts[:100]) else texts.where(texts != "").rank()
            ).to_numpy(float)
        return places[np.argsort(-keys if is_descending else keys, kind="stable")]

    def frame(self, response: int, places: slice | Ints = slice(None)) -> pd.DataFrame:
        got = self._rows(response, places)
        low, high = interval(got["rho"], got["se"])
        table = {
            "rank": _blank_if_zero(got["rank"]),
            "feature": take(self.data.feature_ids, got["row"]).astype(object),
            "rho": got["rho"],
            "z": got["z"],
            "p_value": p_values(got["neg_log10_p"]),
            "neg_log10_p": got["neg_log10_p"],
            "q_value": got["q_value"],
            "n": got["n"].astype(np.int64),
            "status": np.array(self.data.attributes["statuses"], object)[got["status"]],
            "selected": got["selected"],
            "se": got["se"],
            "ci_low": low,
            "ci_high": high,
        }
        table |= {one.name: self._shown(one, got[one.stored_as], response) for one in self.method_columns}
        if self._has_several_tests:
            table["q_value_all"] = self._joint_q_values().of(got["neg_log10_p"], self.options.correction)
        if len(self.responses) > 1:
            table["response"] = self.responses[response]
        for heading, annotation in zip(self.annotation_headings, self.data.annotations.values(), strict=True):
            table[heading] = take(annotation, got["row"]).astype(object)
        return pd.DataFrame(table)

    def _joint_q_values(self) -> JointQValues:
        if "joint_q_values" not in self.data.derived:
            each = (self.column("neg_log10_p", response) for response in range(len(self.responses)))
            self.data.derived["joint_q_values"] = JointQValues(each, len(self.responses) * self.n_features)
        found: JointQValues = self.data.derived["joint_q_values"]
        return found

    @property
    def error_rate_note(self) -> str:
        return (
            f"Each of the {len(self.responses):,} rankings has its own error rate. For one rate over all their tests "
            "together, use the column `q_value_all`."
        ) * self._has_several_tests

    def _shown(self, column: methods.Column, stored: Array, response: int) -> Any:
        if column.holds == "group":
            return np.array([*self.data.attributes["responses"][response]["groups"], ""], object)[stored]
        if column.holds == "features":
            names = take(self.data.feature_ids, np.maximum(stored, 0).ravel()).reshape(stored.shape)
            return [";".join(row[kept >= 0]) for row, kept in zip(names, stored, strict=True)]
        return _blank_if_zero(stored) if column.holds == "step" else stored

    @property
    def annotation_headings(self) -> list[str]:
        return [f"{name} (annotation)" if name in self.columns else name for name in self.data.annotations]

    def frames(self, responses: list[int]) -> Iterator[pd.DataFrame]:
        """The table in pieces, response by response."""
        for response in responses:
            for start in range(0, self.n_features, TABLE_CHUNK):
                yield self.frame(response, slice(start, start + TABLE_CHUNK))

    def contents(self, responses: list[int]) -> tuple[Screened, Iterator[Ranking], dict[str, Any]]:
        """What `write_result` needs to store this view."""
        in_matrix_order = np.argsort(self.matrix_positions[:-1])
        screened = Screened(
            self.data.feature_ids[:][in_matrix_order],
            {name: column[:][in_matrix_order] for name, column in self.data.annotations.items()},
            self.data.sample_ids[:],
            self.data.sample_used[:][responses],
        )
        summaries = [self.summary(one) | {"threshold": self.threshold(one).as_stored()} for one in responses]
        attributes = self.data.attributes | self.options_for(responses).as_stored() | {"responses": summaries}
        return screened, (self._by_position(self._rows(one, slice(None))) for one in responses), attributes

    def _reselect(self, response: int) -> tuple[Ranking, Threshold]:
        if (known := self._reselection) is None or known[0] != response:
            names = "rho", "z", "neg_log10_p", "q_value", *self.counting_columns
            ranking = {name: self.data.rankings[name][response, :] for name in names}
            if self.options.correction != self._own_options.correction:
                ranking["q_value"] = q_values(ranking["neg_log10_p"], self.options.correction)
            n_samples = self.data.attributes["responses"][response]["n_samples"]
            if self.options.min_effect:
                ranking["effect"] = self.column("effect", response).copy()
                places = np.flatnonzero(by_rule(ranking, self.options, n_samples))
                got = {name: stored[response, places] for name, stored in self.data.rankings.items()}
                ranking["effect"][places] = self._finished(response, got, np.ones(len(places), bool))["effect"]
            selected, threshold = select(ranking, self.options, n_samples)
            known = self._reselection = (
                response,
                {"selected": selected, "q_value": ranking["q_value"]},
                threshold,
            )
        return known[1], known[2]

    def _rows(self, response: int, places: slice | Ints) -> Ranking:
        got = {name: self.column(name, response, places) for name in self.data.rankings}
        return self._finished(response, got, got["selected"]) if self._is_reselected else got

    def _finished(self, response: int, got: Ranking, wanted: Bools) -> Ranking:
        """For another rule. Rows that were not finished before are now, if the data is at hand."""
        if not (names := [name for name in stages_of(self.options).finished_columns(self.options) if name in got]):
            return got
        got = {name: np.where(wanted, one, np.nan) if name in names else one.copy() for name, one in got.items()}
        if (lacking := wanted & np.isnan(got[names[0]])).any() and self.dataset and (plan := self.plan_of(response)):
            stages = stages_for(self.dataset, self.options_for([response]))
            finish(stages, stages.model(plan).cohorts[0], [self._by_position(got)], [lacking])
        return got

    def _by_position(self, got: Ranking) -> Ranking:
        """With features as their positions in the matrix."""
        return got | {
            name: self.matrix_positions[got[name]].astype(np.int32) for name in ("row", "given") if name in got
        }

    @property
    def checksums(self) -> dict[str, str]:
        """Releases up to 0.2.0 stored none of the sheet."""
        attributes = self.data.attributes
        return {name: attributes[name] for name in ("dataset_checksum", "sheet_checksum") if name in attributes}

    @cached_property
    def matrix_positions(self) -> Ints:
        """Ends in -1, so that -1, for no feature, maps to itself."""
        return np.append(self.data.matrix_positions[:], -1)

    @cached_property
    def dataset(self) -> Dataset | None:
        dataset = self.get_dataset()
        # A caller may have changed their array since.
        return dataset if dataset and dataset.get_checksum() == self.data.attributes["dataset_checksum"] else None


def _blank_if_zero(numbers: Array) -> Any:
    return pd.arrays.IntegerArray(numbers.astype(np.int64), numbers == 0)
