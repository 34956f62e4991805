// A finished screen: what it found, its figures and its downloads.

import { annotationForm } from "./annotations.js";
import * as api from "./api.js";
import { attempt, card, counted, debounced, field, fill, h, keepInAddress, latest, loading, select, significant, whole } from "./dom.js";
import { figure } from "./figure.js";
import { showGene } from "./gene.js";
import { geneSetsCard } from "./gene_sets.js";
import { fileName, keepRule, lastRule } from "./naming.js";
import { rankingCard } from "./ranking.js";
import { signalsCard } from "./signals.js";

// Each rule's label, its starting value, whether it needs p-values, and what its value may be.
const RULES = {
  fdr: ["False discovery rate", 0.05, true, (value) => value > 0 && value < 1],
  top: ["The top few", 20, false, (value) => Number.isInteger(value) && value > 0],
  min_rho: ["Least |rho|", 0.3, false, (value) => value >= 0 && value <= 1],
  false_positives: ["Expected false positives", 1, true, (value) => value > 0],
};
// Each file's label, and whether it can hold all of a job's rankings.
const DOWNLOADS = { tsv: ["Table (TSV)", true], xlsx: ["Table (Excel)", true], txt: ["Selected ids", false], rnk: ["Ranked list (.rnk)", false], html: ["Report (HTML)", true] };

function describe({ headline, description, threshold }) {
  const { n_selected, n_tested, n_tied, scale, cutoff, n_passing_fdr, min_effect } = threshold;
  const details = [
    `${whole(n_selected)} of ${counted(n_tested, "feature")} selected${scale === "p_value" ? `, at p ≤ ${significant(cutoff)}` : ""}${min_effect ? `, with an effect of ${min_effect} or more` : ""}.`,
    n_passing_fdr != null && `${whole(n_passing_fdr)} of them pass FDR 0.05.`,
    n_tied > 0 && `The cut falls inside a tie of ${whole(n_tied)}.`,
    description.replace(/ The effect is .*?\.( (?=[A-Z])|$)/, " ").replaceAll("`", ""),
  ];
  return [h("p.headline", {}, headline), h("p.soft", {}, details.filter(Boolean).join(" "))];
}

/** The controls, and a function that gives the query they stand for. The address wins over what was last shown. */
function ruleControls(job, method, query, onChange) {
  const own = job.responses[0].threshold;
  const rules = Object.entries(RULES).filter(([, [, , needsTest]]) => !method.finds_signals && (method.has_test || !needsTest));
  const wanted = [...query, ...new URLSearchParams(lastRule(job))];
  const isUsable = ([name, text]) => rules.some(([known, [, , , allows]]) => known === name && text !== "" && allows(Number(text)));
  let chosen = wanted.find(isUsable) ?? [own.rule, own.value];
  const change = () => {
    const isValid = isUsable([rule.value, value.value]);
    value.setCustomValidity(isValid ? "" : "This rule cannot take that value.");
    if (!isValid) return;
    chosen = [rule.value, Number(value.value)];
    onChange();
  };
  const value = h("input", { type: "number", step: "any", min: 0, value: chosen[1], oninput: debounced(change, 300) });
  const onchange = () => {
    value.value = rule.value === own.rule ? own.value : RULES[rule.value][1];
    change();
  };
  const rule = select(rules.map(([name, [label]]) => [name, label]), chosen[0], { onchange });
  const isLeast = (text) => text !== null && text !== "" && Number(text) >= 0;
  // An address with a rule is whole, so its lack of a least effect counts too.
  const asked = ([...query].some(isUsable) || query.has("min_effect") ? query : new URLSearchParams(lastRule(job))).get("min_effect");
  const first = isLeast(asked) ? asked : (own.min_effect ?? "");
  const least = h("input", { type: "number", step: "any", min: 0, value: first, oninput: debounced(() => onChange(), 300) });
  // Left out, it would mean the job's own.
  const leastEffect = () => (isLeast(least.value) ? Number(least.value) : own.min_effect ? 0 : null);
  const names = job.responses.map((one) => one.response);
  const response = select(names.map((name, i) => [String(i), name]), String(Math.max(names.indexOf(query.get("response")), 0)), { onchange: () => onChange(true) });
  return {
    controls: [names.length > 1 && field(job.options.each_group ? "Group" : "Response", response), rules.length > 0 && [field("Select by", rule), field("Value", value)], method.has_effect && field("Least effect", least)],
    view: () => ({ response: names[response.value], [chosen[0]]: chosen[1], min_effect: leastEffect() }),
    rule: () => chosen,
  };
}

function downloads(job, view, firstLabel, onLabel) {
  const [note, naming, isMany] = [h("div.slot"), h("div.slot"), job.responses.length > 1];
  const label = () => (naming.querySelector("select")?.value ?? firstLabel) || null;
  const buttons = Object.entries(DOWNLOADS).map(([suffix, [text, holdsAll]]) => {
    const onclick = attempt(note, async () => {
      fill(note, loading("Preparing the file…"));
      const response = holdsAll ? null : view().response;
      await api.download(`jobs/${job.id}/results.${suffix}`, { ...view(), response, label: label() }, fileName(job, response), suffix);
      fill(note);
    });
    return h("button", { onclick }, text);
  });
  const offerLabels = (names, symbol) => {
    const choices = [["", symbol ? `${symbol} in figures, ids in lists` : "Feature id"], ...names.map((name) => [name, name])];
    if (names.length && !naming.firstChild) fill(naming, field("Name genes by", select(choices, firstLabel, { onchange: onLabel })));
  };
  const scope = isMany && h("small", {}, `The tables hold all ${whole(job.responses.length)} rankings, the report the first ten, and the two lists the one on view.`);
  return { element: card("Download", h("div.row.bottom", {}, buttons, naming), scope, note), offerLabels, label };
}

export function resultCards(job, method, query, me) {
  const [summary, python, command] = [h("div.stack.tight", { "aria-live": "polite" }, loading("Loading…")), h("pre", { tabindex: 0 }), h("pre", { tabindex: 0 })];
  const { controls, view, rule } = ruleControls(job, method, query, (hasNewResponse) => refresh(hasNewResponse));
  const [symbols, files] = [new Map(), downloads(job, view, query.get("label") ?? "", () => refresh(true))];
  let about;
  // A point in a figure can be clicked before the summary has come.
  const openGene = async (feature) =>
    showGene(job, about ?? (await api.get(`jobs/${job.id}/summary`, view())), feature, symbols.get(feature) || null, view(), files.label());
  const onRows = (rows) => rows.forEach((row) => symbols.set(row.feature, row[about.symbol_column]));
  const hasSets = method.has_test && !method.is_joint;
  const sets = hasSets && geneSetsCard(job, me, query.get("collection"), () => ({ response: view().response, label: files.label() }), openSet);
  let openedSet = hasSets && query.has("collection") ? query.get("gene_set") : null;
  const geneSet = () => openedSet && { collection: sets.collection(), gene_set: openedSet, label: files.label() };
  const names = h("input", { value: query.get("names"), placeholder: "Such as ABL1, CD19, TP53", "aria-label": "Genes to label", oninput: debounced(() => drawNamed(), 400) });
  const keepView = () => keepInAddress({
    ...view(), response: job.responses.length > 1 ? view().response : null, ...ranking.state(), label: files.label(), names: names.value.trim(),
    collection: hasSets ? sets.collection() : null, gene_set: openedSet,
  });
  const ranking = rankingCard(job, method, query, { view, geneSet, openGene, onRows, onChange: keepView });
  const signals = method.finds_signals && signalsCard(job, openGene, onRows);
  const isRanked = job.responses.some((one) => one.threshold.n_tested > 0);
  const drawn = (kind, title, isPossible, onPick) => (isRanked && isPossible ? [{ kind, ...figure(title, `jobs/${job.id}/figure`, { onPick, areRows: kind === "heatmap" }) }] : []);
  const main = [...drawn("volcano", "Volcano plot", method.has_test, openGene), ...drawn("heatmap", "Heat map", job.dataset_access !== "none", openGene)];
  // Only the summary says whether there are positions.
  const [manhattan, genome] = [drawn("manhattan", "Manhattan plot", method.has_test, openGene), h("div.stack")];
  const marked = (kind) => ({ volcano: { names: names.value, ...geneSet() }, manhattan: { names: names.value } })[kind];
  const draw = (figures) => figures.forEach(({ kind, show }) => show({ ...view(), kind, label: files.label(), ...marked(kind) }, [...fileName(job, view().response), kind]));
  const volcano = main.filter(({ kind }) => kind === "volcano");
  volcano[0]?.element.append(h("details", { open: Boolean(names.value) }, h("summary", {}, "Label genes of your choice"), names));
  const checks = [...drawn("qq", "QQ plot", method.has_test), ...drawn("histogram", "P-values", method.has_test)];

  const showSummary = latest(summary, async () => {
    const asked = JSON.stringify(view());
    const found = await api.get(`jobs/${job.id}/summary`, view());
    if (asked !== JSON.stringify(view())) return null;
    about = found;
    files.offerLabels(found.annotations, found.symbol_column);
    ranking.show(found);
    fill(ranking.narrowing, openedSet && h("p.notice", {}, `Only the genes of ${openedSet}, which the volcano rings. `, h("button.link", { onclick: () => openSet(null) }, "Show all")));
    if (signals) signals.show(view().response, found.symbol_column);
    if (found.has_positions && manhattan.length) {
      if (!genome.firstChild) fill(genome, card(null, manhattan[0].element));
      draw(manhattan);
    }
    fill(python, found.python);
    fill(command, found.command);
    return describe(found);
  });

  function drawNamed() {
    keepView();
    draw([...volcano, ...(genome.firstChild ? manhattan : [])]);
  }

  function openSet(name) {
    if (name === openedSet) return keepView();
    openedSet = name;
    drawNamed();
    showSummary();
    if (name) ranking.element.scrollIntoView();
  }

  function refresh(hasNewResponse) {
    keepView();
    keepRule(job, rule(), view().min_effect);
    showSummary();
    draw([...main, ...(hasNewResponse ? checks : [])]);
    if (hasNewResponse && sets) sets.test();
  }

  refresh(true);
  if (job.owner === me.name && job.dataset_access !== "none") ranking.element.append(annotationForm(job.dataset, "Add gene names"));
  const side = (figures) => h("div.columns.wide", {}, figures.map((one) => one.element));
  const cards = [
    main.length > 0 && card(null, side(main)),
    genome,
    ranking.element,
    isRanked && sets?.element,
    files.element,
    checks.length > 0 && card("Can the p-values be trusted?", side(checks)),
    card("Repeat this", h("div.columns.wide", {}, h("div.stack.tight", {}, h("h3", {}, "In Python"), python), h("div.stack.tight", {}, h("h3", {}, "On the command line"), command))),
  ];
  return { answer: [card(null, summary, h("div.row.bottom", {}, controls)), signals?.element], cards, view };
}
