// The table of a finished screen.

import * as api from "./api.js";
import { card, debounced, fill, fixed, h, latest, loading, pager, select, significant, table, whole } from "./dom.js";

const PAGE_SIZE = 25;
const LARGEST_FIRST = ["effect", "rho", "z", "n"];

const pValue = ({ p_value, neg_log10_p }) => (neg_log10_p > 300 ? `1e-${Math.floor(neg_log10_p)}` : significant(p_value));

/** Each is [title, cell of a row, whether it is a number, the column that it sorts by]. None is empty in all these rows. */
function columnsFor(rows, method, { columns, annotations, symbol_column: symbol, fold_change, directions }, openGene) {
  const isNarrow = matchMedia("(max-width: 34rem)").matches;
  const has = (name) => rows.some((row) => row[name] != null && row[name] !== "");
  const number = (title, name) => has(name) && [title, (row) => significant(row[name]), true, name];
  const own = ({ name, title, holds }) => has(name) && ({
    number: number(title, name),
    step: [title, (row) => row[name], true, name],
    group: [title, (row) => row[name], false, name],
    features: [title, (row) => row[name].replaceAll(";", ", ")],
  })[holds];
  const interval = (title, low, high) => has(low) && [title, (row) => row[low] != null && `${significant(row[low])} to ${significant(row[high])}`, true];
  const gene = (row) => [h("button.link.gene", { onclick: () => openGene(row.feature), "data-key": `gene ${row.feature}` }, row.feature), isNarrow && row[symbol] && h("small.below", {}, row[symbol])];
  const annotation = (name) => has(name) && [name, (row) => (/^-?\d+\.\d{7,}(e-?\d+)?$/.test(row[name]) ? significant(Number(row[name])) : row[name]), false, name];
  const mark = (row) => row.selected && h(directions.length && row.rho < 0 ? "span.mark.lower" : "span.mark", { role: "img", "aria-label": "selected" }, "● ");
  const [size, ...leading] = [...columns.filter((column) => column.leads).map(own), has("rho") && ["rho", (row) => fixed(row.rho, 3), true, "rho"]];
  const details = [
    method.has_effect && interval("Effect, 95%", "effect_low", "effect_high"),
    fold_change && has("effect") && [fold_change, (row) => row.effect != null && significant(2 ** row.effect), true],
    ...leading,
    has("se") && interval("95% interval", "ci_low", "ci_high"),
  ];
  const tests = [has("p_value") && ["p", pValue, true, "p_value"], number("q", "q_value")];
  return [
    [isNarrow ? "#" : "Rank", (row) => [mark(row), row.rank ?? row.status], true, "rank"],
    ["Feature", gene, false, "feature"],
    !isNarrow && annotations.includes(symbol) && annotation(symbol),
    size,
    // On a phone, what decides comes first, and the rest is scrolled to.
    ...(isNarrow ? [...tests, ...details] : [...details, ...tests]),
    !annotations.includes("q_value_all") && number("q over all", "q_value_all"),
    ["n", (row) => whole(row.n), true, "n"],
    ...columns.filter((column) => !column.leads).map(own),
    ...annotations.filter((name) => name !== symbol).map(annotation),
  ].filter(Boolean);
}

function glossary(method, { description, fold_change }) {
  const effect = description.match(/The effect is (.*?)\.( [A-Z]|$)/)?.[1];
  const lines = [
    effect && ["Effect", `is ${effect}.`],
    fold_change && [fold_change, `is 2 to the power of the effect.${fold_change.includes("if") ? " The values look like logs, but it holds only if their base is 2." : ""}`],
    ["rho", "is the strength of the association, on a scale up to 1, with its direction as the sign."],
    method.has_test && ["q", "is the share of false discoveries to expect, if this gene and all above it are taken."],
  ];
  return lines.filter(Boolean).map(([term, text]) => h("small", {}, h("b", {}, term), ` ${text}`));
}

/** `show(summary)` draws it anew, and `state()` is for the address. `onRows` is told of each page's rows, and `geneSet()` narrows them. */
export function rankingCard(job, method, query, { view, geneSet, openGene, onRows, onChange }) {
  const [rows, notes, directions] = [h("div.stack", {}, loading("Loading…")), h("div.stack.tight"), h("span.slot")];
  const search = h("input", { type: "search", value: query.get("search"), placeholder: "Search, or paste a list…", "aria-label": "Search genes", oninput: debounced(() => showRows(0)) });
  const filter = { direction: query.get("direction"), sort: query.get("sort"), descending: query.has("descending") };
  const state = () => ({ ...filter, descending: filter.descending || null, search: search.value.trim() });
  let summary;

  function sortable([title, cell, isNumber, name]) {
    if (!name) return [title, cell, isNumber];
    const isCurrent = (filter.sort ?? "rank") === name;
    const onclick = () => {
      Object.assign(filter, { sort: name, descending: isCurrent ? !filter.descending : LARGEST_FIRST.includes(name) });
      showRows(0);
    };
    return [h("button.heading", { onclick, "data-key": `sort ${name}` }, title), cell, isNumber, isCurrent && (filter.descending ? "descending" : "ascending")];
  }

  const showRows = latest(rows, async (offset) => {
    if (!summary) return loading("Loading…");
    if (rows.isConnected) onChange();
    const { items, total, not_found: absent = [] } = await api.get(`jobs/${job.id}/results`, { ...view(), ...state(), ...geneSet(), offset, limit: PAGE_SIZE });
    if (!total) return h("p.soft", {}, "No gene matches.", absent.length > 0 && !summary.symbol_column && " This result has only the features' ids, and no gene symbols.");
    onRows(items);
    return [absent.length > 0 && h("p.soft", {}, `Not found: ${absent.slice(0, 30).join(", ")}${absent.length > 30 ? `, and ${whole(absent.length - 30)} more` : ""}.`), table("Ranked features", columnsFor(items, method, summary, openGene).map(sortable), items), pager(offset, PAGE_SIZE, total, showRows)];
  });

  function show(found) {
    summary = found;
    const onchange = (event) => {
      filter.direction = event.target.value || null;
      showRows(0);
    };
    const choices = [["", "Both directions"], ["up", `Only ${summary.directions[0]}`], ["down", `Only ${summary.directions[1]}`]];
    fill(directions, summary.directions.length > 0 && select(choices, filter.direction ?? "", { onchange, "aria-label": "Direction" }));
    fill(about, summary.directions.length ? [h("span.mark", {}, "●"), h("span.mark.lower", {}, "● "), "selected, with a positive or a negative sign."] : [h("span.mark", {}, "● "), "selected."], " Click a gene to plot it, or a heading to sort.");
    fill(notes, glossary(method, summary));
    showRows(0);
  }

  const [about, narrowing] = [h("small"), h("div.slot")];
  return { element: card(null, h("div.row", {}, h("h2", {}, "Ranking"), about, h("div.row.push", {}, directions, h("span", {}, search))), narrowing, rows, notes), narrowing, show, state };
}
