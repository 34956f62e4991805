"""What a ranking compares, and what its numbers mean, in words. They are stored with the result."""

from typing import Any

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import TIME, TWO_GROUPS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import Response
from cpcscreen.storage.errors import counted
from cpcscreen.storage.sheet import as_label

_MOST_GROUPS_NAMED = 12


def account_of(response: Response, options: Analysis) -> dict[str, Any]:
    kind, groups = response.phenotype.kind, response.groups
    event = options.event if options.event_value is None else f"{options.event} = {as_label(options.event_value)}"
    names = {"response": response.column, "event": event, "groups": _sizes(response)}
    names |= {"first": groups[-1], "second": groups[0]} if groups else {}
    words = {part: getattr(kind, part).format(**names) for part in ("compared", "sign", "effect", "model")}
    words |= {"subjects": _subjects(response, options), "test": _test(response)}
    if not options.declared_method.models_response:
        words |= {"effect": "", "model": "", "test": ""} | ({} if options.declared_method.is_signed else {"sign": ""})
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


def _subjects(response: Response, options: Analysis) -> str:
    phenotype = response.phenotype
    if phenotype.subjects is None:
        return ""
    subjects = f"{phenotype.subjects.max() + 1:,} subjects in {options.subject}"
    if phenotype.varies_in_subjects:
        return f"It varies within the {subjects}, so the test is of the subjects' sums."
    return f"It is constant within each of the {subjects}, so the subjects' means were tested as samples."


def _test(response: Response) -> str:
    is_signed = response.phenotype.kind.is_signed
    if response.phenotype.varies_in_subjects:
        name = "the t test" if is_signed else "Hotelling's test"
        test = f"{name} of the subjects' sums or the test of their signs, whichever was larger"
    else:
        test = "the score test, with exact or saddlepoint permutation tail probabilities"
    return f"P-values are {'two-sided, ' * is_signed}from {test}."
