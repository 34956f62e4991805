// The form for a screen. Its state is the job's options, so that "run again" and a reload lose none of them.

import * as api from "./api.js";
import { attempt, capitalised, choice, counted, debounced, duration, failure, field, fill, h, keepInAddress, latest, redraw, select, toggled, warnings } from "./dom.js";
import { METHOD_OPTIONS, levelPicker, methodPicker, moreOptions, sampleFilter } from "./form_options.js";
import { canInteract, interactionPicker, questionOf, questionPicker, subjectPicker } from "./form_question.js";
import { geneSearch } from "./gene_search.js";
import { RULES } from "./naming.js";
import { variablesTable } from "./variables.js";

const DEFAULTS = {
  response: [], contrast: [], covariates: [], categorical: [], smooth: [], where: {}, exclude: [], tau: [0.5], iota: [0.5], min_nonzero: 0, min_maf: 0, fdr: 0.05,
};
const TRANSFORMS = [["none", "As they are"], ["counts", "Raw counts"], ["log2", "log2, for intensities"], ["log1p", "log(1 + value)"], ["logcpm", "Log CPM"]];

function covariatePicker({ options, dataset, change }) {
  const isUsable = (column) => column.n_distinct > 1 && (column.type === "numeric" || column.n_distinct <= (dataset.n_samples - column.n_missing) / 2);
  const names = new Set([...dataset.columns.filter(isUsable).map((column) => column.name), ...options.covariates]);
  const boxes = [...names].filter((name) => ![...options.response, options.event].includes(name)).map((name) => {
    const onchange = (event) => change({ covariates: toggled(options.covariates, name, event.target.checked) });
    return choice("checkbox", { checked: options.covariates.includes(name), onchange, "data-key": `covariate ${name}` }, name);
  });
  return h("div.chips", {}, boxes);
}

function settings(state) {
  const { options, method, change, type } = state;
  const rule = RULES.find((name) => options[name] != null);
  const noRule = Object.fromEntries(RULES.map((name) => [name, null]));
  const oninput = ({ target }) => type({ ...noRule, fdr: target.value === "" ? null : Number(target.value) });
  const otherRule = rule !== "fdr" && !method.finds_signals && `Empty selects by ${rule ? `${rule} = ${options[rule]}` : "a count: n / log n"}.`;
  const onchange = (event) => change({ transform: event.target.value });
  const onLeast = ({ target }) => type({ min_effect: target.value === "" ? null : Number(target.value) });
  return [
    !state.dataset.counted_allele && field("Values", select(TRANSFORMS, options.transform, { onchange, "data-key": "transform" })),
    h("div.row.halves", {},
      method.has_test && field("False discovery rate", h("input", { type: "number", step: "any", min: 0, max: 1, value: options.fdr, oninput }), otherRule),
      method.has_effect && field("Least effect", h("input", { type: "number", step: "any", min: 0, value: options.min_effect, placeholder: "Any", oninput: onLeast }), "On a log2 scale, 1 is twofold.")),
  ];
}

function request(state) {
  const { options, method, dataset } = state;
  const body = { ...options, dataset: dataset.id, method: method.name };
  for (const name of METHOD_OPTIONS) if (!method.options.includes(name)) delete body[name];
  body.smooth = options.smooth.filter((name) => options.covariates.includes(name));
  if (!canInteract(state)) body.interaction = null;
  body.categorical = options.categorical.filter((name) => [...options.covariates, ...options.response, body.interaction].includes(name));
  if (method.finds_signals) body.top = body.min_rho = body.false_positives = body.correction = null;
  if (!method.chooses_scores || !body.feature_scores) body.feature_scores = null;
  if (!method.has_effect) body.min_effect = null;
  if (!method.has_test) body.fdr = body.false_positives = null;
  return body;
}

function lacking({ options, question }) {
  if (!options.response.length) return { measurement: "Choose a measurement first.", groups: "Choose the groups first.", survival: "Choose the time first." }[question];
  if (question === "survival" && !options.event) return "Choose the column of events first.";
  return options.event_value === "" && `Say which value of ${options.event} means that the event happened.`;
}

async function preview(state) {
  if (lacking(state)) return null;
  const { error, method, comparisons, n_rankings, warnings: cautions, seconds, variables } = await api.post("jobs/preview", request(state));
  if (error) return failure(error);
  const what = n_rankings > 1 ? `${n_rankings} rankings. The first is of ${comparisons[0]}.` : comparisons.length > 0 && `This screens ${comparisons[0]}.`;
  const excluded = state.options.exclude.length > 0 && ` It leaves out ${counted(state.options.exclude.length, "sample")} that you chose under The samples.`;
  return [h("p.soft", {}, what && capitalised(what), excluded, method && method !== state.method.name && ` The method will be ${method}.`, seconds > 20 && ` It will take roughly ${duration(seconds)}.`), variablesTable(variables), warnings(cautions)];
}

/** `onChange` is told of the options whenever one is chosen. */
export function jobForm(dataset, methods, earlier, onChange) {
  const parts = [questionPicker, subjectPicker, interactionPicker, sampleFilter, covariatePicker, methodPicker, levelPicker, settings, moreOptions];
  const places = parts.map(() => h("div.stack"));
  const [question, subject, interaction, filter, covariates, method, levels, rule, more] = places;
  const [outlook, problem, groups] = [h("div.stack.tight", { "aria-live": "polite" }), h("div.slot"), new Map()];
  const { question: asked, ...given } = earlier;
  const recommended = methods.find((one) => one.is_recommended).name;
  const options = { ...DEFAULTS, method: recommended, transform: dataset.suggested_transform ?? (dataset.looks_like_counts ? "counts" : "none"), ...given };
  const state = { dataset, methods, options, question: asked ?? questionOf(options, dataset) };
  const showOutlook = debounced(latest(outlook, () => preview(state)), 250);

  state.groupsOf = (column) => {
    if (!groups.has(column)) {
      const entry = { promise: api.get(`datasets/${dataset.id}/values`, { column }).then(({ items }) => (entry.found = items)) };
      entry.promise.then(() => state.change({}), (error) => fill(problem, failure(error.message)));
      groups.set(column, entry);
    }
    return groups.get(column).promise;
  };
  // Asks for them if need be, and the form is drawn again when they come.
  state.loadedGroups = (column) => state.groupsOf(column) && groups.get(column).found;
  // While the user types, the rest is left alone, so that the cursor stays where it is.
  state.type = (changes) => {
    Object.assign(options, changes);
    redraw(levels, levelPicker(state));
    if (form.isConnected) keepInAddress({ form: JSON.stringify({ ...options, question: state.question }) });
    fill(problem);
    showOutlook();
  };
  // With a `need`, a method that cannot take it gives way to the recommended one.
  state.change = (changes, need) => {
    Object.assign(options, changes);
    options.covariates = options.covariates.filter((name) => ![...options.response, options.event].includes(name));
    if ([...options.response, options.subject].includes(options.interaction)) options.interaction = null;
    const named = () => methods.find((one) => one.name === options.method);
    if (need && !named().takes.includes(need)) options.method = recommended;
    if (!changes.method && named().twin && named().adjusts !== options.covariates.length > 0) options.method = named().twin;
    state.method = named();
    const scrolled = places.map((place) => place.querySelector(".chips")?.scrollTop);
    parts.forEach((draw, i) => redraw(places[i], draw(state)));
    places.forEach((place, i) => place.querySelector(".chips")?.scrollTo(0, scrolled[i] ?? 0));
    state.type({});
    onChange(options, state.change);
  };

  const onsubmit = attempt(problem, async () => {
    // A column that has just been chosen enters the options only when its groups have come.
    await Promise.allSettled([...groups.values()].map(({ promise }) => promise));
    if (lacking(state)) throw new Error(lacking(state));
    const job = await api.post("jobs", request(state)).catch((error) => {
      fill(outlook);
      throw error;
    });
    location.assign(`#/jobs/${job.id}`);
  });
  const addCovariate = (name) => state.change({ covariates: toggled(options.covariates, name, true) });
  const form = h("form.card", { onsubmit },
    h("h2", {}, "What do you want to know?"),
    question, subject, interaction, filter,
    h("fieldset", {}, h("legend", {}, "Adjust for ", h("small", {}, "optional")), covariates, geneSearch(dataset, "Add a gene to adjust for", addCovariate)),
    method, levels, rule,
    h("details", {}, h("summary", {}, "More options"), more),
    outlook, problem,
    h("div.row", {}, h("button.primary", {}, "Run")));
  state.change({});

  function adjustFor(name) {
    addCovariate(name);
    if (!options.covariates.includes(name)) fill(problem, failure(`${name} is what you are studying, so it cannot be adjusted for.`));
    (problem.firstChild ?? covariates.querySelector(".choice:last-child")).scrollIntoView({ block: "nearest" });
    [...covariates.querySelectorAll("input")].find((box) => box.dataset.key === `covariate ${name}`)?.focus();
  }

  return { form, adjustFor };
}
