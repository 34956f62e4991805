// A finished screen: the selection rule, the plots, the table and the downloads.

import * as api from "./api.js";
import { attempt, card, counted, debounced, field, fill, fixed, h, latest, loading, pager, select, significant, table, whole } from "./dom.js";
import { showGene } from "./gene.js";
import { histogram, qqPlot, volcanoPlot } from "./plots.js";

const PAGE_SIZE = 25;
// Each rule's label, its starting value, and whether it needs p-values.
const RULES = {
  fdr: ["False discovery rate", 0.05, true],
  top: ["The top few", 20, false],
  min_rho: ["Least |rho|", 0.3, false],
  false_positives: ["Expected false positives", 1, true],
};
const DOWNLOADS = { tsv: "Table (TSV)", xlsx: "Table (Excel)", txt: "Selected ids", rnk: "Ranked list (.rnk)", html: "Report (HTML)" };
const OWN_COLUMNS = "rank feature rho z p_value neg_log10_p q_value n status selected se ci_low ci_high step conditioned_on response".split(" ");
const COMPOSITE_COLUMNS = ["effect", "highest"];

const annotationsOf = (row, method) =>
  Object.keys(row).filter((name) => !OWN_COLUMNS.includes(name) && !(method.models_response && COMPOSITE_COLUMNS.includes(name)));

function describe(threshold, description) {
  const { n_selected, n_tested, n_tied, scale, cutoff, weakest_rho, weakest_p_value, n_passing_fdr } = threshold;
  const details = [
    n_passing_fdr != null && `${whole(n_passing_fdr)} of them pass FDR 0.05.`,
    scale === "p_value" && `The threshold is p ≤ ${significant(cutoff)}.`,
    n_selected > 0 && `The weakest selected |rho| is ${fixed(weakest_rho, 3)}${weakest_p_value == null ? "" : `, and the largest p is ${significant(weakest_p_value)}`}.`,
    n_tied > 0 && `The cut falls inside a tie of ${whole(n_tied)}.`,
    description,
  ];
  return [h("p.count", {}, `${whole(n_selected)} of ${counted(n_tested, "feature")} selected`), h("p.soft", {}, details.filter(Boolean).join(" "))];
}

/** The controls, and a function that gives the query they stand for. */
function ruleControls(job, method, onChange) {
  const own = job.responses[0].threshold;
  const rules = Object.entries(RULES).filter(([, [, , needsTest]]) => method.has_test || !needsTest);
  const value = h("input", { type: "number", step: "any", min: 0, value: own.value, oninput: debounced(onChange) });
  const onchange = () => {
    value.value = rule.value === own.rule ? own.value : RULES[rule.value][1];
    onChange();
  };
  const rule = select(rules.map(([name, [label]]) => [name, label]), own.rule, { onchange });
  const names = job.responses.map((one) => one.response);
  const response = select(names.map((name, i) => [String(i), name]), "0", { onchange: () => onChange(true) });
  return {
    controls: [names.length > 1 && field("Response", response), field("Select by", rule), field("Value", value)],
    view: () => ({ response: names[response.value], [rule.value]: value.value }),
  };
}

function pValue({ p_value, neg_log10_p }) {
  return neg_log10_p > 300 ? `1e-${Math.floor(neg_log10_p)}` : significant(p_value);
}

function resultColumns(first, method, openGene) {
  const gene = (row) => h("button.link", { onclick: () => openGene(row.feature), "data-key": `gene ${row.feature}` }, row.feature);
  const annotations = annotationsOf(first, method).map((name) => [name, (row) => row[name]]);
  return [
    ["Rank", (row) => [row.selected && h("span.mark", { role: "img", "aria-label": "selected" }, "● "), row.rank ?? row.status], true],
    ["Feature", gene],
    annotations[0],
    method.models_response && "highest" in first && ["Highest in", (row) => row.highest],
    method.models_response && ["Effect", (row) => significant(row.effect), true],
    ["rho", (row) => fixed(row.rho, 3), true],
    method.options.includes("test") && ["95% interval", (row) => row.se != null && `${fixed(row.ci_low, 2)} to ${fixed(row.ci_high, 2)}`, true],
    ...(method.has_test ? [["z", (row) => fixed(row.z, 2), true], ["p", pValue, true], ["q", (row) => significant(row.q_value), true]] : []),
    ["n", (row) => whole(row.n), true],
    ...("step" in first ? [["Step", (row) => row.step, true], ["Conditioned on", (row) => row.conditioned_on.replaceAll(";", ", ")]] : []),
    ...annotations.slice(1),
  ].filter(Boolean);
}

function downloads(job, view) {
  const [note, naming] = [h("div.slot"), h("span.slot")];
  const buttons = Object.entries(DOWNLOADS).map(([suffix, text]) => {
    const onclick = attempt(note, async () => {
      fill(note, loading("Preparing the file…"));
      const label = naming.querySelector("select")?.value || null;
      await api.download(`jobs/${job.id}/results.${suffix}`, { ...view(), label }, `cpcscreen-${job.id}.${suffix}`);
      fill(note);
    });
    return h("button", { onclick }, text);
  });
  const offerLabels = (names) => {
    const choices = [["", "Feature id"], ...names.map((name) => [name, name])];
    if (names.length && !naming.firstChild) fill(naming, field("Name genes in the two lists by", select(choices, "")));
  };
  return { element: card("Download", h("div.row.bottom", {}, buttons, naming), note), offerLabels };
}

export function resultCards(job, method) {
  const path = `jobs/${job.id}`;
  const summary = h("div", { "aria-live": "polite" }, loading("Loading…"));
  const [rows, volcano, qq, bars] = ["div.stack", "div", "div", "div"].map((tag) => h(tag, {}, loading("Loading…")));
  const hasPlots = method.has_test && job.responses.some((one) => one.threshold.n_tested > 0);
  const { controls, view } = ruleControls(job, method, (hasNewResponse) => refresh(hasNewResponse === true));
  const openGene = (feature) => showGene(job, feature, view().response);
  const files = downloads(job, view);
  const search = h("input", { type: "search", placeholder: "Search genes…", "aria-label": "Search genes", oninput: debounced(() => showRows(0)) });

  const showRows = latest(rows, async (offset) => {
    const { items, total } = await api.get(`${path}/results`, { ...view(), offset, limit: PAGE_SIZE, search: search.value.trim() });
    if (!total) return h("p.soft", {}, "No feature matches.");
    files.offerLabels(annotationsOf(items[0], method));
    return [table("Ranked features", resultColumns(items[0], method, openGene), items), pager(offset, PAGE_SIZE, total, showRows)];
  });
  const showVolcano = latest(volcano, async () => volcanoPlot(await api.get(`${path}/volcano`, view()), openGene));
  const showQq = latest(qq, async (check) => qqPlot(await check));
  const showBars = latest(bars, async (check) => histogram((await check).histogram));
  const showSummary = latest(summary, async () => {
    const threshold = await api.get(`${path}/threshold`, view());
    showRows(0);
    if (hasPlots) showVolcano();
    return describe(threshold, job.responses.find((one) => one.response === view().response).description);
  });

  function refresh(hasNewResponse) {
    if (!Object.values(view()).includes("")) showSummary();
    if (!hasNewResponse || !hasPlots) return;
    const check = api.get(`${path}/calibration`, { response: view().response });
    showQq(check);
    showBars(check);
  }

  refresh(true);
  const cards = [
    card(null, h("div.columns.wide", {}, h("div.row.bottom", {}, controls), summary), hasPlots && h("div.columns", {}, volcano, qq, bars)),
    card(null, h("div.row", {}, h("h2", {}, "Ranking"), h("small", {}, h("span.mark", {}, "● "), "selected. Click a feature to plot it."), h("div.push", {}, search)), rows),
    files.element,
  ];
  return { cards, view };
}
