// The form for a screen. Its state is the job's options, so "run again" loses none of them.

import * as api from "./api.js";
import { attempt, choice, debounced, field, fill, h, latest, redraw, select } from "./dom.js";
import { questionFacts } from "./jobs.js";

const GRID = [0.25, 0.5, 0.75];
const LEVELS = [
  ["Median", [0.5], "Is a gene high where the response is high? The quickest."],
  ["Grid", GRID, "Three levels at once. Usually finds more."],
  ["Upper tail", [0.75], "Only whether the highest values go together."],
  ["Lower tail", [0.25], "Only whether the lowest values go together."],
];
const CHOICES = {
  transform: ["Transform", "Use logcpm for raw sequencing counts.", ["none", "log1p", "logcpm"]],
  missing: ["Missing values", "Use each gene's complete samples, fill in its median, or take them as under the detection limit.", ["pairwise", "median", "lowest"]],
  ties: ["Ties", "The others only serve to reproduce the paper.", ["split", "below", "above"]],
  test: ["Test", "The score test is accurate for small p-values.", ["score", "wald"]],
  confounders: ["Confounder sets", "How each gene's closest other genes are found.", ["spearman", "pearson", "cc", "none"]],
};
const METHOD_OPTIONS = ["tau", "iota", "ties", "test", "confounders"];
// These belong to one response, and go when it changes.
const OF_THE_RESPONSE = { contrast: [], each_group: false, event: null, event_value: null };
const DEFAULTS = { response: [], covariates: [], categorical: [], smooth: [], where: {}, tau: [0.5], iota: [0.5], min_nonzero: 0 };

const same = (first, second) => JSON.stringify(first) === JSON.stringify(second);
const toggled = (list, item, isIn) => [...list.filter((one) => one !== item), ...(isIn ? [item] : [])];
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

function geneSearch(dataset, label, onPick) {
  const found = h("div.row.slot", { "aria-live": "polite" });
  const search = latest(found, async (text) => {
    if (!text) return null;
    const { items, total } = await api.get(`datasets/${dataset.id}/features`, { search: text, limit: 8 });
    const buttons = items.map(({ feature, ...notes }) => {
      const note = Object.values(notes).find((one) => one.toLowerCase().includes(text.toLowerCase())) ?? Object.values(notes)[0];
      return h("button", { type: "button", onclick: () => pick(feature) }, feature, note && h("small", {}, ` ${note.slice(0, 30)}`));
    });
    return [buttons, total === 0 && h("small", {}, "No gene matches."), total > items.length && h("small", {}, `and ${total - items.length} more`)];
  });
  const pick = (feature) => {
    input.value = "";
    input.focus();
    search("");
    onPick(feature);
  };
  const onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    found.querySelector("button")?.focus();
  };
  const oninput = debounced(() => search(input.value.trim()));
  const input = h("input", { type: "search", placeholder: `${label}…`, "aria-label": label, "data-key": label, oninput, onkeydown });
  return [input, found];
}

function responsePicker({ options, dataset, change }) {
  const usable = dataset.columns.filter((column) => column.n_distinct > 1 && (column.type !== "text" || column.n_distinct === column.examples.length));
  const lists = usable.map((column) => [column.name]);
  if (options.response.length && !lists.some((names) => same(names, options.response))) lists.unshift(options.response);
  const choices = [["", "Choose a column…"], ...lists.map((names) => [JSON.stringify(names), names.join(", ")])];
  const onchange = (event) => {
    const response = JSON.parse(event.target.value || "[]");
    const hasManyGroups = usable.some((column) => column.name === response[0] && column.type === "text" && column.n_distinct > 2);
    change({ response, ...(hasManyGroups && { method: "composite" }) });
  };
  return field("Response", select(choices, JSON.stringify(options.response), { onchange, "data-key": "response" }), questionFacts(options).join(" · "));
}

function covariatePicker({ options, dataset, change }) {
  const names = new Set([...dataset.columns.filter((column) => column.n_distinct > 1).map((column) => column.name), ...options.covariates]);
  const boxes = [...names].filter((name) => !options.response.includes(name)).map((name) => {
    const onchange = (event) => change({ covariates: toggled(options.covariates, name, event.target.checked) });
    return choice("checkbox", { checked: options.covariates.includes(name), onchange, "data-key": `covariate ${name}` }, name);
  });
  return h("div.chips", {}, boxes);
}

function methodPicker({ options, methods, method, change }) {
  const choices = methods.map((one) => [one.name, `${capitalised(one.title)} (${one.name})`]);
  const onchange = (event) => change({ method: event.target.value });
  const caveat = options.covariates.length && !method.adjusts ? " It cannot adjust for covariates." : "";
  return field("Method", select(choices, method.name, { onchange, "data-key": "method" }), method.help + caveat);
}

function levelPicker({ options, method, change }) {
  const radios = LEVELS.map(([name, levels, help]) => {
    const checked = same(options.tau, levels) && (!method.options.includes("iota") || same(options.iota, levels));
    const onchange = () => change({ tau: levels, iota: levels });
    return choice("radio", { name: "levels", checked, onchange, "data-key": name }, name, " ", h("small", {}, help));
  });
  return method.options.includes("tau") && h("fieldset", {}, h("legend", {}, "Quantile levels"), radios);
}

function sampleFilter({ options, dataset, change }) {
  const conditions = dataset.columns.filter((column) => column.n_distinct > 1 && column.n_distinct === column.examples.length)
    .flatMap((column) => column.examples.map((value) => [column.name, value]));
  const set = (name, value, isIn) => {
    const where = { ...options.where, [name]: toggled(options.where[name] ?? [], value, isIn) };
    change({ where: Object.fromEntries(Object.entries(where).filter(([, values]) => values.length)) });
  };
  const chosen = Object.entries(options.where).flatMap(([name, values]) =>
    values.map((value) => choice("checkbox", { checked: true, onchange: () => set(name, value, false) }, `${name} = ${value}`)));
  const choices = [["", chosen.length ? "Add a group…" : "All samples"], ...conditions.map(([name, value], i) => [String(i), `${name} = ${value}`])];
  const onchange = (event) => set(...conditions[event.target.value], true);
  return h("div.stack.tight", {}, field("Keep only", select(choices, "", { onchange, "data-key": "where" })), h("div.chips", {}, chosen));
}

function covariateForms({ options, dataset, change }) {
  return options.covariates.map((name) => {
    const isNumeric = (dataset.columns.find((column) => column.name === name)?.type ?? "numeric") === "numeric";
    const choices = isNumeric
      ? [["", "a straight line"], ["smooth", "a smooth curve"], ["categorical", "groups"]]
      : [["", "groups"], ["categorical", "groups, even if the values look mistyped"]];
    const onchange = ({ target }) =>
      change(Object.fromEntries(["smooth", "categorical"].map((form) => [form, toggled(options[form], name, target.value === form)])));
    const current = ["smooth", "categorical"].find((form) => options[form].includes(name)) ?? "";
    return field(`Treat ${name} as`, select(choices, current, { onchange, "data-key": `form ${name}` }));
  });
}

function moreOptions(state) {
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
    sampleFilter(state), choices, covariateForms(state),
    typed("min_nonzero", "Least share of non-zero values", "Genes with less are skipped. From 0 to 1.", (text) => text || 0),
    typed("tau", "Response's levels (tau)", "Between 0 and 1, separated by commas.", list),
    typed("iota", "Genes' levels (iota)", "Between 0 and 1, separated by commas.", list),
  ];
}

function request({ options, method, dataset }) {
  const body = { ...options, dataset: dataset.id, method: method.name };
  for (const name of METHOD_OPTIONS) if (!method.options.includes(name)) delete body[name];
  body.smooth = options.smooth.filter((name) => options.covariates.includes(name));
  body.categorical = options.categorical.filter((name) => [...options.covariates, ...options.response].includes(name));
  if (!method.has_test) body.fdr = body.false_positives = null;
  return body;
}

export function jobForm(dataset, methods, earlier) {
  const [response, covariates, method, levels, problem] = ["div", "div", "div", "div.slot", "div.slot"].map((tag) => h(tag));
  const more = h("div.stack");
  const state = { dataset, methods, options: { ...DEFAULTS, ...earlier } };
  state.type = (changes) => {
    Object.assign(state.options, changes);
    redraw(levels, levelPicker(state));
  };
  state.change = (changes) => {
    const options = Object.assign(state.options, changes.response && OF_THE_RESPONSE, changes);
    options.covariates = options.covariates.filter((name) => !options.response.includes(name));
    // cc and cpc are one method, without and with covariates.
    if (!changes.method && [undefined, "cc", "cpc"].includes(options.method)) options.method = options.covariates.length ? "cpc" : "cc";
    state.method = methods.find((one) => one.name === options.method);
    const scrolled = covariates.firstChild?.scrollTop;
    for (const [place, draw] of [[response, responsePicker], [covariates, covariatePicker], [method, methodPicker], [levels, levelPicker], [more, moreOptions]]) {
      redraw(place, draw(state));
    }
    covariates.firstChild.scrollTop = scrolled;
    fill(problem);
  };
  state.change({});
  const onsubmit = attempt(problem, async () => {
    if (!state.options.response.length) throw new Error("Choose a response first.");
    location.assign(`#/jobs/${(await api.post("jobs", request(state))).id}`);
  });
  const addCovariate = (name) => state.change({ covariates: toggled(state.options.covariates, name, true) });
  return h("form.card", { onsubmit },
    h("h2", {}, "Screen it"),
    h("div.stack.tight", {}, response, geneSearch(dataset, "Or search for a gene", (name) => state.change({ response: [name] }))),
    h("fieldset", {}, h("legend", {}, "Adjust for ", h("small", {}, "optional")), covariates, geneSearch(dataset, "Add a gene to adjust for", addCovariate)),
    method, levels,
    h("details", {}, h("summary", {}, "More options"), more),
    problem,
    h("div.row", {}, h("button.primary", {}, "Run")));
}
