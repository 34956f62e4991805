// The parts of the form that most users leave as they are.

import { adder, capitalised, choice, field, h, select, toggled } from "./dom.js";

const GRID = [0.25, 0.5, 0.75];
const LEVELS = [
  ["Median", [0.5], "Is a gene high where the response is high? The quickest."],
  ["Grid", GRID, "Three levels at once. Usually finds more."],
  ["Upper tail", [0.75], "Only whether the highest values go together."],
  ["Lower tail", [0.25], "Only whether the lowest values go together."],
];
const CHOICES = {
  missing: ["Missing values", "Use each gene's complete samples, fill in its median, or take them as under the detection limit. Quick is pairwise, with a shortcut for scattered gaps.", ["pairwise", "median", "lowest", "quick"]],
  ties: ["Ties", "The others only serve to reproduce the paper.", ["split", "below", "above"]],
  test: ["Test", "The score test is accurate for small p-values.", ["score", "wald"]],
  confounders: ["Confounder sets", "How each gene's closest other genes are found.", ["spearman", "pearson", "cc", "none"]],
};
export const METHOD_OPTIONS = ["tau", "iota", "ties", "test", "confounders"];

const same = (first, second) => JSON.stringify(first) === JSON.stringify(second);

export function methodPicker({ options, methods, method, change }) {
  const choices = [...methods].sort((first, second) => second.is_recommended - first.is_recommended).map((one) => [one.name, `${capitalised(one.title)} (${one.name})`]);
  const onchange = (event) => change({ method: event.target.value });
  const caveat = options.covariates.length && !method.adjusts ? " It cannot adjust for covariates." : "";
  return field("Method", select(choices, method.name, { onchange, "data-key": "method" }), method.help + caveat);
}

export function levelPicker({ options, method, change }) {
  const radios = LEVELS.map(([name, levels, help]) => {
    const checked = same(options.tau, levels) && (!method.options.includes("iota") || same(options.iota, levels));
    const onchange = () => change({ tau: levels, iota: levels });
    return choice("radio", { name: "levels", checked, onchange, "data-key": name }, name, " ", h("small", {}, help));
  });
  return method.options.includes("tau") && h("fieldset", {}, h("legend", {}, "Quantile levels"), radios);
}

export function sampleFilter({ options, dataset, change, question }) {
  // The question has boxes of its own for these groups.
  const shownAbove = question === "groups" && !options.contrast.length ? options.response : [];
  const conditions = dataset.columns.filter((column) => column.n_distinct > 1 && column.n_distinct === column.examples.length && !options.response.includes(column.name))
    .flatMap((column) => column.examples.map((value) => [column.name, value]));
  const set = (name, value, isIn) => {
    const where = { ...options.where, [name]: toggled(options.where[name] ?? [], value, isIn) };
    change({ where: Object.fromEntries(Object.entries(where).filter(([, values]) => values.length)) });
  };
  const chosen = Object.entries(options.where).filter(([name]) => !shownAbove.includes(name)).flatMap(([name, values]) =>
    values.map((value) => choice("checkbox", { checked: true, onchange: () => set(name, value, false) }, `${name} = ${value}`)));
  const choices = [["", chosen.length ? "Add a group…" : "All samples"], ...conditions.map(([name, value], i) => [String(i), `${name} = ${value}`])];
  const menu = adder(choices, (index) => set(...conditions[index], true), { "data-key": "where" });
  return h("div.stack.tight", {}, field("Keep only", menu), chosen.length > 0 && h("div.chips", {}, chosen));
}

function covariateForms({ options, dataset, change }) {
  return [...new Set([...options.covariates, options.interaction].filter(Boolean))].map((name) => {
    const isNumeric = (dataset.columns.find((column) => column.name === name)?.type ?? "numeric") === "numeric";
    const choices = isNumeric
      ? [["", "a straight line"], options.covariates.includes(name) && ["smooth", "a smooth curve"], ["categorical", "groups"]].filter(Boolean)
      : [["", "groups"], ["categorical", "groups, even if the values look mistyped"]];
    const onchange = ({ target }) =>
      change(Object.fromEntries(["smooth", "categorical"].map((form) => [form, toggled(options[form], name, target.value === form)])));
    const current = ["smooth", "categorical"].find((form) => options[form].includes(name)) ?? "";
    return field(`Treat ${name} as`, select(choices, current, { onchange, "data-key": `form ${name}` }));
  });
}

function scorePicker({ options, change }) {
  const onchange = (event) => change({ feature_scores: event.target.value || null });
  const choices = [["", "automatic"], ["deciles", "deciles"], ["linear", "linear"]];
  return field("Genes' scores", select(choices, options.feature_scores ?? "", { onchange, "data-key": "scores" }), "Linear ones suit genotypes, which have no outliers.");
}

export function moreOptions(state) {
  const { options, method, change } = state;
  const applies = (name) => !METHOD_OPTIONS.includes(name) || method.options.includes(name);
  const choices = Object.entries(CHOICES).filter(([name]) => applies(name)).map(([name, [label, help, values]]) => {
    const onchange = (event) => change({ [name]: event.target.value });
    return field(label, select(values.map((value) => [value, value]), options[name], { onchange, "data-key": name }), help);
  });
  // Typing redraws only the level buttons, so the cursor stays where it is.
  const typed = (name, label, help, parse) => {
    const oninput = (event) => state.type({ [name]: parse(event.target.value) });
    return applies(name) && field(label, h("input", { value: String(options[name]), oninput }), help);
  };
  const list = (text) => text.split(",").map((part) => (Number.isNaN(Number(part)) ? part : Number(part)));
  return [
    choices, method.chooses_scores && scorePicker(state), covariateForms(state),
    state.dataset.counted_allele && typed("min_maf", "Least minor allele frequency", "Rarer variants are skipped. From 0 to 0.5.", (text) => text || 0),
    typed("min_nonzero", "Least share of non-zero values", "Genes with less are skipped. From 0 to 1.", (text) => text || 0),
    typed("tau", "Response's levels (tau)", "Between 0 and 1, separated by commas.", list),
    typed("iota", "Genes' levels (iota)", "Between 0 and 1, separated by commas.", list),
  ];
}
