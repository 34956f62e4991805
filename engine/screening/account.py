"""What a ranking compares, and what its numbers mean, in words. They are stored with the result."""

from typing import Any

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import TIME, TWO_GROUPS
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.stages import Stages
from cpcscreen.storage.errors import counted
from cpcscreen.storage.sheet import as_label

_MOST_GROUPS_NAMED = 12


def account_of(response: Response, stages: Stages) -> dict[str, Any]:
    kind, groups, options = response.phenotype.kind, response.groups, stages.options
    event = options.event if options.event_value is None else f"{options.event} = {as_label(options.event_value)}"
    words = dict.fromkeys(("effect", "model", "subjects", "test"), "") | stages.words(response)
    words["compared"] = kind.compared.format(**response.names, event=event, groups=_sizes(response))
    words["sign"] = kind.sign.format(**response.names) if options.declared_method.is_signed else ""
    effect = words["effect"] and f"The effect is {words['effect']}."
    sentences = [f"The response is {words['compared']}.", words["sign"], effect, words["subjects"]]
    return {
        "kind": kind.name,
        "groups": groups,
        "curved": response.curved,
        "words": words,
        "description": " ".join(filter(None, sentences)),
    }


def _sizes(response: Response) -> str:
    outcome, kind = response.phenotype.outcome, response.phenotype.kind
    if kind is TIME:
        return f"{counted(int(outcome[1].sum()), 'event')} and {int((1 - outcome[1]).sum()):,} censored"
    sizes = np.unique(outcome[0], return_counts=True)[1].tolist() if response.groups else []
    named = [f"{group} ({counted(size, 'sample')})" for group, size in zip(response.groups, sizes, strict=True)]
    if kind is TWO_GROUPS:
        return " against ".join(reversed(named))
    return f"{len(named)} groups" if len(named) > _MOST_GROUPS_NAMED else ", ".join(named)
