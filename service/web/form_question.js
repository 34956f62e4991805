// The part of the form that asks what the user wants to know.

import { adder, choice, field, h, select, toggled, whole } from "./dom.js";
import { geneSearch } from "./gene_search.js";

const QUESTIONS = { measurement: "go with a measurement", groups: "differ between groups", survival: "predict survival" };
const OUTCOMES = { measurement: "A measurement", groups: "Groups", survival: "Survival" };
const COMPARISONS = { two: "One group against another", rest: "One group against the rest", any: "Any difference among the groups", each: "Markers of each group" };
const NO_RESPONSE = { response: [], contrast: [], each_group: false, event: null, event_value: null, follow_up: null, start: null };
const MOST_GROUPS = 1000;

const isMeasured = (column) => column.type !== "text" && column.n_distinct > 2;
const hasGroups = (column, dataset) => column.n_distinct > 1 && column.n_distinct <= Math.min(column.type === "text" ? MOST_GROUPS : 30, Math.max(dataset.n_samples / 2, 2));
const sized = ({ value, n_samples }) => `${value} (${whole(n_samples)})`;

/** The question that some options ask. */
export function questionOf(options, dataset) {
  const column = dataset.columns.find(({ name }) => name === options.response[0]);
  if (options.event) return "survival";
  if (!options.response.length) return dataset.columns.some((one) => one.type === "text" && hasGroups(one, dataset)) ? "groups" : "measurement";
  const isGrouped = options.contrast.length || options.each_group || column?.type === "text" || options.categorical.includes(column?.name);
  return isGrouped && options.response.length === 1 ? "groups" : "measurement";
}

function columnPicker(label, columns, chosen, onPick, help, prompt = "Choose a column…") {
  const names = new Set([...columns.map(({ name }) => name), ...(chosen ? [chosen] : [])]);
  const choices = [["", prompt], ...[...names].map((name) => [name, name])];
  return field(label, select(choices, chosen ?? "", { onchange: (event) => onPick(event.target.value || null), "data-key": label }), help);
}

function measurement({ options, dataset, change }) {
  const set = (name, isIn) => name && change({ response: toggled(options.response, name, isIn) });
  const chosen = options.response.map((name) => choice("checkbox", { checked: true, onchange: () => set(name, false) }, name));
  const columns = dataset.columns.filter((column) => isMeasured(column) && !options.response.includes(column.name));
  const prompt = chosen.length ? "Add another, for a ranking of its own…" : "Choose a column…";
  return [
    field("Measurement", adder([["", prompt], ...columns.map(({ name }) => [name, name])], (name) => set(name, true), { "data-key": "Measurement" })),
    chosen.length > 0 && h("div.chips", {}, chosen),
    geneSearch(dataset, "Or search for a gene", (name) => set(name, true)),
  ];
}

/** The options for a comparison. The largest group is usually the control, and a group of one cannot be compared. */
function comparing(kind, name, groups, options) {
  const [largest, next] = groups.map(({ value }) => value);
  const first = options.response[0] === name && options.contrast.length ? String(options.contrast[0]) : next;
  const contrast = { two: [first, first === largest ? next : largest], rest: [first] }[kind] ?? [];
  const several = groups.filter((group) => group.n_samples > 1).map(({ value }) => value);
  const where = { ...forgetting(options).where, ...(!contrast.length && several.length < groups.length && { [name]: several }) };
  return { ...forgetting(options), response: [name], contrast, each_group: kind === "each", where };
}

function forgetting({ response, where, categorical }) {
  return { ...NO_RESPONSE, where: Object.fromEntries(Object.entries(where).filter(([name]) => !response.includes(name))), categorical: categorical.filter((name) => !response.includes(name)) };
}

function groups({ options, dataset, change, groupsOf, loadedGroups }) {
  const [name] = options.response;
  const compare = async (kind, column) => {
    if (!column) return change(forgetting(options));
    const changes = comparing(kind, column, await groupsOf(column), options);
    const isNumeric = dataset.columns.find((one) => one.name === column).type !== "text";
    change({ ...changes, categorical: toggled(changes.categorical, column, isNumeric && kind === "any") });
  };
  const picker = columnPicker("Groups", dataset.columns.filter((column) => hasGroups(column, dataset)), name, (column) => compare("two", column));
  const found = name && loadedGroups(name);
  if (!found) return picker;
  const kind = options.each_group ? "each" : ["any", "rest", "two"][options.contrast.length];
  const comparison = field("Compare", select(Object.entries(COMPARISONS), kind, { onchange: (event) => compare(event.target.value, name), "data-key": "compare" }));
  const sides = options.contrast.map((chosen, side) => {
    const onchange = ({ target }) => change({ contrast: options.contrast.map((one, i) => (i === side ? target.value : String(one) === target.value ? chosen : one)) });
    return field(side ? "Against" : "Group", select(found.map((group) => [group.value, sized(group)]), String(chosen), { onchange, "data-key": `side ${side}` }));
  });
  const kept = options.where[name]?.map(String) ?? found.map(({ value }) => value);
  const boxes = found.map((group) => {
    const onchange = ({ target }) => change({ where: { ...options.where, [name]: toggled(kept, group.value, target.checked) } });
    return choice("checkbox", { checked: kept.includes(group.value), onchange, "data-key": `group ${group.value}` }, sized(group));
  });
  return [picker, (found.length > 2 || kind !== "two") && comparison, sides.length ? h("div.row.halves", {}, sides) : h("div.chips", {}, boxes),
    Object.keys(options.where).some((one) => one !== name) && h("small", {}, "These sizes are of all samples. Those that are used are counted below.")];
}

function survival({ options, dataset, change, groupsOf, loadedGroups }) {
  const setEvent = async (event) => {
    // Only what leaves no doubt is chosen for the user: R codes death as 2, and a column may mark the censored.
    const isPlain = event && !/cens|alive|living|free/i.test(event) && (await groupsOf(event)).every(({ value }) => /^(0|1|true|false)$/i.test(value));
    change({ event, event_value: !event || isPlain ? null : "" });
  };
  const times = dataset.columns.filter((column) => isMeasured(column) || column.examples.some((text) => /\d{4}/.test(text) && /^\d+[-/. ]\w+[-/. ]\d/.test(text)));
  const codes = options.event && loadedGroups(options.event);
  const chosen = String(options.event_value ?? codes?.find(({ value }) => /^(1|true)$/i.test(value))?.value ?? "");
  const onchange = ({ target }) => change({ event_value: target.value });
  return [
    columnPicker("Time", times, options.response[0], (name) => change({ response: name ? [name] : [] }), "Until the event, or until the last follow-up."),
    h("div.row.halves", {},
      columnPicker("Event", dataset.columns.filter((column) => column.n_distinct > 0 && column.n_distinct <= 6), options.event, setEvent),
      codes && field("It happened where", select([["", "Choose…"], ...codes.map((code) => [code.value, sized(code)])], chosen, { onchange, "data-key": "event value" }))),
    h("details", { open: Boolean(options.follow_up || options.start) }, h("summary", {}, "Is it in two columns, or two dates?"), h("div.row.halves", {},
      columnPicker("For the censored, use", times, options.follow_up, (name) => change({ follow_up: name }), null, "The same column"),
      columnPicker("Counted from", times, options.start, (name) => change({ start: name }), null, "Zero"))),
  ];
}

export function questionPicker(state) {
  const { method, methods, options } = state;
  const ask = (question, changes) => {
    const isSame = question === state.question;
    state.question = question;
    state.change({ ...(!isSame && forgetting(options)), ...changes }, question === "survival" && "event");
  };
  const radio = (key, words, checked, onchange) => choice("radio", { name: "question", checked, onchange, "data-key": key }, words);
  const alone = method.finds_signals && { method: methods.find((one) => one.is_recommended).name };
  const radios = [
    Object.entries(QUESTIONS).map(([name, words]) => radio(name, words, !method.finds_signals && state.question === name, () => ask(name, alone))),
    radio("joint", "matter given the others", method.finds_signals, () => ask(state.question, { method: methods.find((one) => one.finds_signals).name })),
  ];
  const outcome = select(Object.entries(OUTCOMES), state.question, { onchange: (event) => ask(event.target.value), "data-key": "outcome" });
  return h("div.stack.tight", {}, h("fieldset", {}, h("legend", {}, "Which genes…"), radios),
    method.finds_signals && field("Matter for", outcome), { measurement, groups, survival }[state.question](state));
}

export const canInteract = ({ question, method, dataset }) => question !== "survival" && !method.finds_signals && !dataset.counted_allele;

export function interactionPicker(state) {
  const { options, dataset, change } = state;
  const columns = dataset.columns.filter((column) => (isMeasured(column) || hasGroups(column, dataset)) && ![...options.response, options.subject].includes(column.name));
  const onPick = (interaction) => change({ interaction }, interaction && "interaction");
  const help = options.interaction && `This tests only whether the effect differs with ${options.interaction}, and not the effect itself.`;
  return canInteract(state) && columnPicker("Does the effect differ with another column?", columns, options.interaction, onPick, help, "Do not ask");
}

export function subjectPicker({ options, dataset, change }) {
  const taken = [...options.response, options.event];
  const repeating = dataset.columns.filter((column) => column.n_distinct > 2 && column.n_distinct < dataset.n_samples - column.n_missing && !taken.includes(column.name));
  const onPick = (subject) => change({ subject }, subject && "subject");
  return columnPicker("Do samples share a subject?", repeating, options.subject, onPick, "As pairs, visits or cells from one patient do.", "No, they are independent");
}
