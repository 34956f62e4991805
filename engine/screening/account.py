"""What a ranking compares, and what its numbers mean, in words. They are stored with the result."""

from typing import Any

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import TIME, TWO_GROUPS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.stages import Stages
from cpcscreen.storage.errors import counted
from cpcscreen.storage.sheet import as_label

_MOST_GROUPS_NAMED = 12


def account_of(response: Response, stages: Stages, transform: str = "") -> dict[str, Any]:
    kind, groups, options = response.kind, response.groups, stages.options
    words = dict.fromkeys(("effect", "model", "subjects", "test", "method"), "") | stages.words(response)
    words["transform"] = transform
    words["compared"] = _compared(response, options)
    words["sign"] = kind.sign.format(**response.names) if options.declared_method.is_signed else ""
    effect = words["effect"] and f"The effect is {words['effect']}."
    sentences = [f"The response is {words['compared']}.", words["sign"], effect, words["subjects"]]
    sentences += [transform, words["method"]]
    return {
        "kind": kind.name,
        "groups": groups,
        "curved": response.curved,
        "words": words,
        "description": " ".join(filter(None, sentences)),
    } | ({"names": response.names} if response.interaction else {})


def _compared(response: Response, options: Analysis) -> str:
    if interaction := response.interaction:
        main, modifier = (_compared(one, options) for one in (interaction.main, interaction.modifier))
        return response.kind.compared.format(main=main, modifier=modifier)
    event = options.event if options.event_value is None else f"{options.event} = {as_label(options.event_value)}"
    return response.kind.compared.format(**response.names, event=event, groups=_sizes(response))


def unit_of(counted_allele: str | None) -> str:
    return f"one copy of the {counted_allele} allele" if counted_allele else "one unit of the feature"


def transform_words(preparation: Preparation, options: Analysis, n_left_out: int, n_voided: int) -> str:
    """For the transforms whose work depends on the data."""
    if preparation.transform == "log2":
        gaps = f", and {counted(n_voided, 'value')} at or under 0 taken as missing" if n_voided else ""
        return f"Values were transformed to log2{gaps}."
    if (scale := preparation.scale) is None:
        return ""
    steps = []
    if preparation.rows is not None:
        steps.append(
            f"added up from {len(preparation.samples):,} original samples into the {preparation.n_rows:,} counted here"
        )
    steps.append("normalised by the median of ratios" if scale.least_reads else "normalised by their totals")
    if scale.thinned_to is not None:
        steps.append(f"thinned to {scale.thinned_to:.2g} of the median depth, since depth follows the response,")
    need = f"{scale.least_reads} normalised reads" if scale.least_reads else "a read"
    lack = f"had {need} in fewer than {scale.least_rows:,} samples" + " or fell under min_nonzero" * bool(
        options.min_nonzero
    )
    left_out = f", leaving out {counted(n_left_out, 'feature')} that {lack}" * bool(n_left_out)
    return f"Counts were {', '.join(steps)} and taken as log2(1 + count){left_out}."


def changes_words(response: Response, options: Analysis) -> str:
    if not (response.interaction and (across := response.interaction.across)):
        return ""
    return (
        f"It was tested on the change from {across.column} = {across.groups[0]} to {across.groups[1]} in each of the "
        f"{len(response.values):,} subjects in {options.subject}, and those count as the samples."
    )


def _sizes(response: Response) -> str:
    outcome, kind = response.phenotype.outcome, response.phenotype.kind
    if kind is TIME:
        return f"{counted(int(outcome[1].sum()), 'event')} and {int((1 - outcome[1]).sum()):,} censored"
    sizes = np.unique(outcome[0], return_counts=True)[1].tolist() if response.groups else []
    named = [f"{group} ({counted(size, 'sample')})" for group, size in zip(response.groups, sizes, strict=True)]
    if kind is TWO_GROUPS:
        return " against ".join(reversed(named))
    return f"{len(named)} groups" if len(named) > _MOST_GROUPS_NAMED else ", ".join(named)
