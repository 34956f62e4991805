"""What others may not learn of a sheet that has been replaced. Its owner may have done that to take something out."""

from typing import Any

from pydantic import BaseModel

from cpcscreen.engine.planning.options import named_columns
from cpcscreen.service.records.catalog import Record
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.sheet import AS_WRITTEN

_NOTICE = "Warnings about a sample sheet that has since been replaced are left out."
_ERROR = "Only the dataset's owner can read why it failed, because its sheet has been replaced since."


class Withheld(BaseModel):
    """How a job's sheet differs from a later one. It is kept in the job's row, so that it outlasts both."""

    owner: str
    later_sheet: int
    # The columns that are gone or have other values, and that the job did not name. None: not known yet.
    hidden: list[str] | None = None
    # Those of the dataset's warnings that still stand.
    standing: list[str] = []

    def _is_shown(self, text: str) -> bool:
        return self.hidden is not None and not any(quoted(name) in text for name in self.hidden)

    def _warnings(self, texts: list[str]) -> list[str]:
        return _with_notice(list(filter(self._is_shown, texts)), texts)

    def from_job(self, job: Record) -> Record:
        outcome = job["outcome"] and job["outcome"] | {"warnings": self._warnings(job["outcome"].get("warnings", []))}
        return job | {"outcome": outcome, "error": _ERROR if job["state"] == "failed" else job["error"]}

    def from_result(self, attributes: dict[str, Any]) -> dict[str, Any]:
        of_dataset = attributes["dataset_warnings"]
        standing = _with_notice([text for text in of_dataset if text in self.standing], of_dataset)
        of_job = [text for text in self._warnings(attributes["warnings"]) if text not in standing]
        return attributes | {"dataset_warnings": standing, "warnings": of_job}

    def from_report(self, report: dict[str, Any]) -> dict[str, Any]:
        """A PCA looks at every column, though it names none."""
        report = report | {"warnings": self._warnings(report["warnings"])}
        if (links := report.get("associations")) is None:
            return report
        links = links[:0] if self.hidden is None else links[~links["column"].isin(self.hidden)]
        components = report["components"]
        follows = [", ".join(links["column"][links["component"] == name]) for name in components["component"]]
        return report | {"associations": links, "components": components.assign(follows=follows)}


def _with_notice(shown: list[str], all_of_them: list[str]) -> list[str]:
    return shown + [_NOTICE] * (len(shown) < len(all_of_them))


def withheld_from(reader: str, job: Record, dataset: Record | None) -> Withheld | None:
    """None if the reader may learn all of the job's sheet. `dataset` is None if it has been deleted."""
    noted = Withheld.model_validate_json(job["withheld"]) if job["withheld"] else None
    if dataset is None:
        return noted if noted and noted.owner != reader else None
    if reader == dataset["owner"] or dataset["sheet"] == job["sheet"]:
        return None
    is_current = noted and noted.later_sheet == dataset["sheet"]
    return noted if is_current else Withheld(owner=dataset["owner"], later_sheet=dataset["sheet"])


def named_by(job: Record) -> frozenset[str]:
    return frozenset(form for name in named_columns(job["request"]) for form in (name, name + AS_WRITTEN))
