"""Which features lie near which responses."""

from dataclasses import dataclass, replace

import numpy as np

from cpcscreen.engine.kernels.pairs.records import Intervals
from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, counted, examples
from cpcscreen.storage.positions import Positions, positions_of

# No window reaches from one chromosome to the next.
_STRIDE = 2**42
# PLINK numbers the human chromosomes that others name. In cattle or sheep, these numbers are autosomes.
_HUMAN = {"23": "X", "24": "Y", "26": "MT"}


@dataclass(frozen=True)
class Windows:
    features: Intervals
    responses: Intervals
    size: int
    # How many features each response's window has.
    counts: Ints

    def around(self, responses: slice) -> Intervals:
        return Intervals(self.responses.starts[responses] - self.size, self.responses.ends[responses] + self.size)

    def distances(self, responses: Ints, features: Ints) -> Ints:
        """Negative where the feature lies before the response, and 0 where they overlap."""
        ours, theirs = self.responses.part(responses), self.features.part(features)
        return np.asarray(np.maximum(theirs.starts - ours.ends, 0) + np.minimum(theirs.ends - ours.starts, 0))


def windows_for(features: Dataset, responses: Dataset, size: int | None, warnings: list[str]) -> Windows | None:
    if size is None:
        return None
    theirs, ours = _positions(features, "features", warnings), _positions(responses, "responses", warnings)
    theirs, ours = _named_as(ours, theirs, "features", warnings), _named_as(theirs, ours, "responses", warnings)
    if set(theirs.chromosomes).isdisjoint(ours.chromosomes):
        raise InputError(
            f"The features and the responses have no chromosome in common. The features have "
            f"{examples(theirs.chromosomes)}, and the responses have {examples(ours.chromosomes)}. Name them alike."
        )
    lanes = {name: lane for lane, name in enumerate(dict.fromkeys(theirs.chromosomes + ours.chromosomes))}
    of_features, of_responses = _on_one_line(theirs, lanes, -1), _on_one_line(ours, lanes, -2)
    counts = Intervals(of_responses.starts - size, of_responses.ends + size).count_meeting(of_features)
    if not counts.any():
        raise InputError(
            f"No feature lies within {size:,} bases of any response. Check that both have the same genome build, and "
            "that the window is in bases."
        )
    return Windows(of_features, of_responses, size, counts)


def _positions(dataset: Dataset, side: str, warnings: list[str]) -> Positions:
    positions = positions_of(dataset.annotations, dataset.is_from_bed)
    if positions is None or not positions.is_known.any():
        raise InputError(
            f"A window needs positions, and the {side} have none. Give them as a BED or VCF file, or import them with "
            "the annotations chromosome and position, or chr, start and end. "
            f"Their annotations are now: {examples(dataset.annotations, 10) or 'none'}."
        )
    if len(unknown := np.flatnonzero(~positions.is_known)):
        ids = dataset.feature_ids[unknown[:6]].tolist()
        warnings.append(
            f"No position could be read for {counted(len(unknown), side[:-1])}, so no pair has {examples(ids)}."
        )
    return positions


def _named_as(other: Positions, own: Positions, side: str, warnings: list[str]) -> Positions:
    """Only where this side has just the number of a human chromosome, and the other just its name."""
    here, there = set(own.chromosomes), set(other.chromosomes)
    if any(name.isdecimal() and int(name) > 26 for name in here | there):
        return own
    names = {number: name for number, name in _HUMAN.items() if number in here - there and name in there - here}
    warnings += [
        f"The {side}' chromosome {number} was taken as {name}, as in humans." for number, name in names.items()
    ]
    return replace(own, chromosomes=[names.get(name, name) for name in own.chromosomes])


def _on_one_line(positions: Positions, lanes: dict[str, int], nowhere: int) -> Intervals:
    offsets = _STRIDE * np.array([*(lanes[name] for name in positions.chromosomes), nowhere])[positions.codes]
    return Intervals(*(offsets + np.where(positions.is_known, one, 0) for one in (positions.starts, positions.ends)))
