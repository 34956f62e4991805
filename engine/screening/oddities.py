"""Warnings about what a finished ranking holds."""

import numpy as np

from cpcscreen.engine.kernels.codes import TOO_FEW
from cpcscreen.engine.planning.options import USUAL_FDR, Analysis
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.planning.scale_warnings import USE_COUNTS, Appearance
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.stores.result_store import Ranking

_MANY_HITS, _NEARLY_ALL = 50, 0.9


def oddities(ranking: Ranking, response: Response, options: Analysis, appearance: Appearance) -> dict[str, str]:
    """By their kind, so that a job with many responses can say each once."""
    found, signs = {}, np.sign(ranking["rho"][ranking["q_value"] <= USUAL_FDR])
    if response.phenotype.kind.is_signed and (appearance.is_counts or options.transform == "counts"):
        most = max(np.count_nonzero(signs > 0), np.count_nonzero(signs < 0))
        cure = "Size factors assume that most features do not change, so check that this is real, and not a batch."
        if len(signs) >= _MANY_HITS and most >= _NEARLY_ALL * len(signs):
            found["one sign"] = (
                f"{most:,} of the {len(signs):,} significant features move the same way. In counts that often comes "
                f"from depth, or from a few abundant features. {cure if options.transform == 'counts' else USE_COUNTS}"
            )
    if "effect_low" in ranking:
        is_opposed = np.where(ranking["rho"] > 0, ranking["effect_high"] < 0, ranking["effect_low"] > 0)
        if count := int((is_opposed & ranking["selected"]).sum()):
            found["opposed"] = (
                f"`rho` and `effect` point opposite ways in {counted(count, 'selected feature')}, because most samples "
                "go one way and a few large values the other. Plot such a feature before you report its direction."
            )
        is_one_sided = (ranking["status"] == TOO_FEW) & (ranking["n"] >= 3)
        if response.groups and (count := int(is_one_sided.sum())):
            found["too few"] = (
                f"gaps kept {counted(count, 'feature')} with three values or more from being tested. Look at those "
                "with the status 'too_few', since a feature that was measured in only one group may matter most."
            )
    return {kind: f"For {quoted(response.name)}, {text}" for kind, text in found.items()}
