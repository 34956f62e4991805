"""With features in rows: which columns are the samples, by a pattern, by the sheet, or as what is left."""

from typing import NamedTuple

from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.pipelines import Pipeline, fits
from cpcscreen.storage.readers.id_rules import Ids, Reach
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.annotation_columns import annotations_among
from cpcscreen.storage.readers.tables.blocks import Blocks, find_blocks
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import names_annotation, names_statistic


class Roles(NamedTuple):
    """A column that is in neither is not read."""

    samples: dict[int, str]
    annotations: list[int]


def roles_of(preview: Preview, others: list[int], pipeline: Pipeline, known: KnownIds, reading: Reading) -> Roles:
    """`others` are the columns after the ids."""
    names, pattern, declared = preview.names, reading.options.sample_columns, reading.options.annotation_columns
    leading, others = others[: declared or 0], others[declared or 0 :]
    declared_so = (
        [i for i in others if fits(pipeline.annotation_columns, names[i])] if pipeline.annotation_columns else []
    )
    leading, others = leading + declared_so, sorted(set(others) - set(declared_so))
    blocks, are_blocks = ({}, False) if pattern == "*" else find_blocks(preview, others)
    header = Ids(names[i] for i in others)
    named = {others[k] for k in known.among(header, Reach.DECORATION)} if blocks else set()
    is_named = any(named.intersection(columns.values()) for columns in blocks.values())
    if pattern is None and are_blocks and not is_named:
        pattern = _usual_block(preview, blocks, pipeline, reading)
    if pattern not in (None, "*"):
        samples = _by_pattern(preview, others, pattern or "", blocks)
    elif are_blocks:
        samples = _by_named_blocks(preview, blocks, named, reading)
    else:
        if blocks and not is_named:
            reading.warn(
                f"The columns {examples(blocks)} were read as groups of samples. If they are different measures of "
                "the same samples, set `sample_columns` to the one to screen."
            )
        blocks, matched = {}, {others[k] for k in known.among(header, Reach.PART)}
        annotations = annotations_among(preview, others, matched, reading)
        samples = {i: names[i] for i in others if i not in annotations}
    unread = {position for columns in blocks.values() for position in columns.values()}
    return Roles(samples, leading + [i for i in others if i not in samples and i not in unread])


def _usual_block(preview: Preview, blocks: Blocks, pipeline: Pipeline, reading: Reading) -> str:
    known = (one for wanted in pipeline.sample_columns for one in blocks if fits(wanted.replace("*", r"\*"), one))
    if (usual := next(known, None)) is None:
        raise _several_blocks(preview, blocks)
    reading.warn(
        f"This is {pipeline.name}'s output, and its columns {quoted(usual)} were read. To read another block, set "
        f"`sample_columns` to one of {examples((one for one in blocks if one != usual), 20)}."
    )
    return usual


def _by_pattern(preview: Preview, others: list[int], pattern: str, blocks: Blocks) -> dict[int, str]:
    # `* Intensity` does not mean `* MaxLFQ Intensity` too.
    narrower = [other for other in blocks if pattern in blocks and other != pattern and id_in(other, pattern)]
    names = {i: preview.names[i].strip() for i in others if not names_annotation(preview.names[i])}
    samples = {
        i: found
        for i, name in names.items()
        if (found := id_in(name, pattern)) and not any(id_in(name, other) for other in narrower)
    }
    samples = {i: name for i, name in samples.items() if not names_statistic(name)}
    if not samples:
        has = f"blocks {examples(blocks, 20)}" if blocks else f"columns {examples(names.values(), 10)}"
        raise preview.table.file.error(f"has no column like {quoted(pattern)}. It has the {has}.")
    if len(mixed := {name: block for name, block in blocks.items() if samples.keys() & block.values()}) > 1:
        raise _several_blocks(preview, mixed)
    return samples


def id_in(name: str, pattern: str) -> str:
    """What the pattern's * stands for in the name, or nothing."""
    before, _, after = pattern.partition("*")
    return name[len(before) : len(name) - len(after)] if name.startswith(before) and name.endswith(after) else ""


def _by_named_blocks(preview: Preview, blocks: Blocks, named: set[int], reading: Reading) -> dict[int, str]:
    """A sheet that has the columns' full names says which blocks are meant."""
    meant = [pattern for pattern, columns in blocks.items() if named.intersection(columns.values())]
    if unread := [pattern for pattern in blocks if pattern not in meant]:
        reading.warn(f"The sheet names the columns {examples(meant)}, so the blocks {examples(unread)} were not read.")
    positions = named.union(*(blocks[pattern].values() for pattern in meant))
    return {position: preview.names[position] for position in sorted(positions)}


def _several_blocks(preview: Preview, blocks: Blocks) -> InputError:
    ids = next(iter(blocks.values()))
    return preview.table.file.error(
        f"has {len(blocks)} blocks of columns for the samples {examples(ids, 3)}: {examples(blocks, 20)}. "
        "Set `sample_columns` to the one to screen, or to '*' if every column is a sample of its own."
    )
