"""Our methods beside the usual tools: on planted signals, on real questions, and across two cohorts.

python -m benchmarks.against_peers [planted] [real] [replication]

It needs R with limma, edgeR, DESeq2 and survival.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import cpcscreen
from benchmarks.common import answered_in_r, in_parallel, publish, table
from benchmarks.planting import CONDITIONS, STUDIES, planted_study
from benchmarks.studies import ANALYSES, load

PAGE = "comparison.md"
RUNS = 20
COLUMNS = {"auto": "`auto`", "limma": "limma", "edgeR": "edgeR", "DESeq2": "DESeq2"}
COLUMNS |= {"Spearman": "Partial Spearman", "coxph": "`coxph`"}


def in_r(cases, tools):
    """For each case of (samples x features, sheet), each tool's table of p, q and sign."""
    with answered_in_r(Path(__file__).with_suffix(".R"), cases, tools) as folder:
        return [{tool: pd.read_table(Path(folder, f"{k}.{tool}")) for tool in tools} for k in range(len(cases))]


def ours(values, sheet, method="composite", **options):
    covariates, event = sheet.drop(columns=["y", "event"], errors="ignore"), sheet.get("event")
    result = cpcscreen.screen(
        np.asarray(values), sheet["y"], covariates if covariates.shape[1] else None,
        event=event, method=method, threads=1, **options,
    )  # fmt: skip
    found = result.table.set_index(result.table["feature"].astype(int)).sort_index()
    return pd.DataFrame({"p": found["p_value"], "q": found["q_value"], "sign": np.sign(found["rho"])})


def partial_spearman(values, sheet):
    ranks = stats.rankdata(values, axis=0)
    y = stats.rankdata(pd.factorize(sheet["y"], sort=True)[0])
    design = np.column_stack([np.ones(len(y)), stats.rankdata(sheet.drop(columns="y"), axis=0)])
    ranks, y = (one - design @ np.linalg.lstsq(design, one)[0] for one in (ranks, y))
    r, freedom = y @ ranks / np.linalg.norm(y) / np.linalg.norm(ranks, axis=0), len(y) - design.shape[1] - 1
    p = np.nan_to_num(2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-16)), freedom), nan=1)
    return pd.DataFrame({"p": p, "q": stats.false_discovery_control(p)})


def planted_row(name, condition):
    studies = [planted_study(name, condition, seed) for seed in range(RUNS)]
    is_counts, is_time = STUDIES[name].is_counts, STUDIES[name].response == "time"
    tools = ["coxph"] if is_time else ["voom", "edgeR", "DESeq2"] if is_counts else ["limma"]
    # The other two are slow, so the many rows of ten or three a group leave them out.
    tools = tools if STUDIES[name].n in (None, 12) else tools[:1]
    outcomes = {}
    for (values, sheet, is_planted), found in zip(studies, in_r([one[:2] for one in studies], tools), strict=True):
        found["auto"] = ours(values, sheet, "auto", transform="counts" if is_counts else "none")
        if not is_time:
            found["Spearman"] = partial_spearman(values / values.sum(axis=1)[:, None] if is_counts else values, sheet)
        for tool, tests in found.items():
            is_true = is_planted[(tests["q"] <= 0.05).to_numpy()]
            outcome = is_true.sum() / is_planted.sum(), (~is_true).sum() / max(len(is_true), 1)
            outcomes.setdefault(tool.replace("voom", "limma"), []).append(outcome)
    cells = {tool: "{:.2f} ({:.2f})".format(*np.mean(runs, axis=0)) for tool, runs in outcomes.items()}
    return [name, condition, *(cells.get(tool, "") for tool in COLUMNS)]


def planted():
    cases = [(name, condition) for name, study in STUDIES.items() for condition in study.conditions or CONDITIONS]
    publish(PAGE, "planted", table(["Study", "Data", *COLUMNS.values()], in_parallel(planted_row, cases)))


def complete_case(name):
    """An analysis's features without gaps, and its sheet as R takes it."""
    study, options = ANALYSES[name]
    matrix, sheet = load(study)
    matrix = matrix.dropna(axis=1)
    result = cpcscreen.screen(matrix, **options, samples=sheet, method="composite", fdr=0.05)
    columns = [options["response"], *filter(None, [options.get("event"), options.get("subject")])]
    sheet = sheet.loc[result.samples, columns + options.get("covariates", [])]
    return result, matrix.loc[result.samples], sheet.rename(columns={options["response"]: "y"})


def real_row(name, curved=None):
    """The other tool gets a spline in the covariate that `curved` names."""
    (result, matrix, sheet), options = complete_case(name), ANALYSES[name][1]
    tool = "coxph" if "event" in options else "voom" if "transform" in options else "limma"
    if curved:
        name, sheet = f"{name}, `coxph` with a spline in {curved}", sheet.rename(columns={curved: "curved"})
    theirs = set(matrix.columns[in_r([(matrix, sheet)], [tool])[0][tool]["q"] <= 0.05])
    return [name, f"{len(result.selected):,}", f"{len(theirs):,}", f"{len(theirs.intersection(result.selected)):,}"]


def real():
    cases = [(name, None) for name in ANALYSES if not name.startswith(("csf", "rat", "rnaseq"))]
    adjusted = "nki, survival, adjusted"
    cases.insert(cases.index((adjusted, None)) + 1, (adjusted, "diameter_mm"))
    publish(PAGE, "real", table(["Analysis", "`composite`", "limma or `coxph`", "Both"], in_parallel(real_row, cases)))


def replication():
    cases = {name: complete_case(f"lymphoma_{name}, survival")[1:] for name in ("chop", "rchop")}
    assert cases["chop"][0].columns.equals(cases["rchop"][0].columns)
    found = {name: in_r([case], ["coxph"])[0] | {"composite": ours(*case)} for name, case in cases.items()}
    rows = []
    for first, second in (("chop", "rchop"), ("rchop", "chop")):
        for tool in ("composite", "coxph"):
            top, judges = found[first][tool].nsmallest(100, "p"), []
            for judge in ("composite", "coxph"):
                again = found[second][judge].loc[top.index]
                judges.append(((again["sign"] == top["sign"]) & (again["p"] <= 0.05)).sum())
            rows.append([first, f"`{tool}`", *judges])
    publish(PAGE, "replication", table(["Top 100 in", "By", "Confirmed by `composite`", "Confirmed by `coxph`"], rows))


if __name__ == "__main__":
    for part in (real, replication, planted):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
