"""What a screen did, in the words of a paper's methods section."""

from cpcscreen.engine.planning.options import USUAL_FDR, Options
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.engine.screening.stages import stages_of
from cpcscreen.storage.errors import counted

_MOST_NAMED = 50
_TIES = {
    "split": "Samples on a fitted quantile were given their regression rank scores.",
    "below": "Samples on a fitted quantile were counted as below it.",
    "above": "Samples on a fitted quantile were counted as above it.",
}
_TRANSFORMS = {
    "none": "",
    "log1p": "Values were transformed to log(1 + x).",
    "logcpm": "Counts were transformed to log2(1 + counts per million).",
}
_GAPS = {
    "pairwise": "Each feature was assessed on its complete samples.",
    "median": "Missing values were replaced by the feature's median.",
    "lowest": "Missing values were taken as under the detection limit, tied just below the feature's least value.",
}


def methods_paragraph(results: ResultView, response: int) -> str:
    options, summary, threshold = results.options, results.summary(response), results.threshold(response)
    method, stages, words = options.declared_method, stages_of(options), summary.get("words", {})
    levels = [
        f"{name} = {', '.join(f'{level:g}' for level in getattr(options, name))}"
        for name in ("tau", "iota")
        if name in method.options
    ]
    forms = dict.fromkeys(options.smooth, " (as a natural cubic spline)") | dict.fromkeys(
        options.factors, " (as a factor)"
    )
    covariates = ", ".join(name + forms.get(name, "") for name in options.covariates)
    conditions = " and ".join(f"{name} {' or '.join(map(str, values))}" for name, values in options.where.items())
    gaps = "pairwise" if options.missing == "quick" else options.missing
    sentences = [
        f"We screened {threshold.n_tested:,} features for association with "
        + (f"{words['compared']}, in " if words else f"{summary['response']} in ")
        + f"{summary['n_samples']:,} samples"
        + (f" with {conditions}" if conditions else "")
        + f", by {method.title}"
        + (f" at the quantile levels {' and '.join(levels)}" if levels else "")
        + (f", adjusting for {covariates}." if covariates else "."),
        _excluded_sentence(options.exclude),
        *stages.statistic_sentences(summary),
        words.get("transform") or _TRANSFORMS[options.transform],
        f"Features that were non-zero in under {options.min_nonzero:.3g} of the samples were left out."
        if options.min_nonzero
        else "",
        f"Variants with a minor allele frequency under {options.min_maf:g} were left out." if options.min_maf else "",
        "" if options.feature_scores == "linear" and gaps == "pairwise" else words.get("gaps", _GAPS[gaps]),
        _TIES[options.ties] if "ties" in method.options else "",
        stages.test_sentence(summary, options),
        _selection_sentence(threshold, options),
        f"The analysis used cpcscreen {results.data.attributes['version']}, which {stages.credit}.",
    ]
    return " ".join(filter(None, sentences))


def _excluded_sentence(ids: list[str]) -> str:
    ids = list(dict.fromkeys(ids))
    more = f" and {len(ids) - _MOST_NAMED:,} more" * (len(ids) > _MOST_NAMED)
    return f"We excluded {counted(len(ids), 'sample')}: {', '.join(ids[:_MOST_NAMED])}{more}." * bool(ids)


def _selection_sentence(threshold: Threshold, options: Options) -> str:
    correction = "Benjamini-Yekutieli" if options.correction == "by" else "Benjamini-Hochberg"
    if threshold.scale == "signal":
        least = (
            f", of those with an absolute effect of at least {threshold.min_effect:g}" if threshold.min_effect else ""
        )
        return (
            f"The k-th pick needed p <= {threshold.value:g} k / m, for m features. We selected the leads of "
            f"{counted(threshold.n_selected, 'signal')}{least}."
        )
    reason = {
        "top": "that ranked highest",
        "min_rho": f"with an absolute statistic of at least {threshold.value:g}",
        "false_positives": f"with p <= {threshold.cutoff:.3g}, to expect at most {threshold.value:g} false positives",
        "fdr": f"that passed a false discovery rate of {threshold.value:g} ({correction})",
    }[threshold.rule]
    if threshold.min_effect:
        reason += f" and had an absolute effect of at least {threshold.min_effect:g}"
    if (passing := threshold.n_passing_fdr) is not None:
        reason += f", of which {passing:,} passed a false discovery rate of {USUAL_FDR} ({correction})"
    return f"We selected the {threshold.n_selected:,} features {reason}."
