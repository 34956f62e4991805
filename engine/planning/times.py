"""A time to an event, from two columns or from two dates."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.variables import Variable, labels_of, sheet_column
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.doubts import doubt_about
from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.sheet import is_missing, is_text

_DATE_FORMS = (
    *(f"%Y{mark}%m{mark}%d" for mark in ("-", "/", ".", "")),
    *(f"{first}{mark}{second}{mark}%Y" for mark in "/-." for first, second in (("%d", "%m"), ("%m", "%d"))),
    *("%d-%b-%Y", "%d %b %Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
# Of a second, as Parquet has it.
_FRACTION = re.compile(r"(?<=:\d\d)\.\d+Z?$")


def time_of(dataset: Dataset, response: Variable, events: Bools, censored: Bools, options: Analysis) -> Variable:
    """The response where the event happened, and `follow_up` where it did not, less `start`."""
    columns = {response.name: response.values}
    for option in ("follow_up", "start"):
        if (name := getattr(options, option)) is not None:
            columns[name] = sheet_column(dataset, name, option)
    numbers = _as_numbers(columns, options.start is not None)
    times = numbers[response.name]
    if options.follow_up is not None:
        has_follow_up = ~np.isnan(numbers[options.follow_up])
        if has_follow_up[events].any() and not has_follow_up[censored].any() and censored.any():
            raise InputError(
                f"No censored sample has a time in {quoted(options.follow_up)}. If that is the time of the event, swap "
                "it with the response: the time of the censored belongs in `follow_up`."
            )
        times = np.where(events | np.isnan(numbers[options.follow_up]), times, numbers[options.follow_up])
    return Variable(response.name, times - (0 if options.start is None else numbers[options.start]), response.feature)


def refuse_text(name: str, column: Array) -> InputError:
    if _readings(labels_of(column)):
        return InputError(
            f"The time {quoted(name)} holds dates, such as {examples(labels_of(column), 1)}. Name the column of each "
            "sample's first date in `start`, and the time is the days between."
        )
    return InputError(
        doubt_about(name, column)
        or f"With `event` the response is a time, but {quoted(name)} holds text: {examples(labels_of(column))}. "
        "A date must have a year of four digits, as in 2014-06-25."
    )


def _as_numbers(columns: dict[str, Array], may_be_dates: bool) -> dict[str, Floats]:
    """Dates become days. All columns must write them alike."""
    filled = {name: column for name, column in columns.items() if not is_missing(column).all()}
    filled = {name: _digits_as_dates(column) if may_be_dates else column for name, column in filled.items()}
    found = {name: np.full(len(column), np.nan) for name, column in columns.items()}
    if not (texts := {name: column for name, column in filled.items() if is_text(column)}):
        return found | filled
    for name, column in texts.items():
        if not may_be_dates or not _readings(labels_of(column)):
            raise refuse_text(name, column)
    readings = _readings([label for column in texts.values() for label in labels_of(column)])
    if len(texts) < len(filled) or not readings:
        raise InputError(f"The columns {examples(filled)} must all hold numbers, or all hold dates written alike.")
    if any(one != readings[0] for one in readings):
        raise InputError(
            f"The dates in {examples(texts)} may have the day first or the month. Write them as in 2014-06-25."
        )
    days = readings[0]
    return found | {name: np.array([days.get(cell, np.nan) for cell in texts[name].tolist()]) for name in texts}


def _digits_as_dates(column: Array) -> Array:
    """20140625 is read as a number, and two of those cannot be subtracted."""
    if is_text(column) or not 19000101 <= np.nanmin(column) <= np.nanmax(column) <= 21001231:
        return column
    return np.array(["" if np.isnan(value) else f"{value:.0f}" for value in column.tolist()])


def holds_times(column: Array) -> bool:
    return not is_text(column) or bool(_readings(labels_of(column)))


def _readings(labels: list[str]) -> list[dict[str, float]]:
    """Each date in days, under every form that fits them all."""
    readings = []
    for form in (date + clock for date in _DATE_FORMS for clock in ("", " %H:%M:%S", "T%H:%M:%S", " %H:%M")):
        with suppress(ValueError):
            readings.append({label: _days(datetime.strptime(_FRACTION.sub("", label), form)) for label in labels})
    return readings if labels else []


def _days(moment: datetime) -> float:
    return (moment - datetime(1970, 1, 1)).total_seconds() / 86_400
