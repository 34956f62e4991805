// The table of a finished screen.

import * as api from "./api.js";
import { card, debounced, fill, fixed, h, latest, loading, pager, select, significant, table, whole } from "./dom.js";

const PAGE_SIZE = 25;
const LARGEST_FIRST = ["effect", "rho", "z", "n"];

const pValue = ({ p_value, neg_log10_p }) => (neg_log10_p > 300 ? `1e-${Math.floor(neg_log10_p)}` : significant(p_value));

/** Each is [title, cell of a row, whether it is a number, the column that it sorts by]. */
function columnsFor(rows, method, { columns, annotations, symbol_column: symbol }, openGene) {
  const own = ({ name, title, holds }) => ({
    number: [title, (row) => significant(row[name]), true, name],
    step: [title, (row) => row[name], true, name],
    group: [title, (row) => row[name], false, name],
    features: [title, (row) => row[name].replaceAll(";", ", ")],
  })[holds];
  const interval = ({ name, title }) => {
    const [low, high] = [`${name}_low`, `${name}_high`];
    const isKnown = columns.some((one) => one.name === low) && rows.some((row) => row[low] != null);
    return isKnown && [`${title}, 95%`, (row) => row[low] != null && `${significant(row[low])} to ${significant(row[high])}`, true];
  };
  const gene = (row) => h("button.link", { onclick: () => openGene(row.feature), "data-key": `gene ${row.feature}` }, row.feature);
  const annotation = (name) => [name, (row) => (/^-?\d+\.\d{7,}(e-?\d+)?$/.test(row[name]) ? significant(Number(row[name])) : row[name]), false, name];
  return [
    ["Rank", (row) => [row.selected && h("span.mark", { role: "img", "aria-label": "selected" }, "● "), row.rank ?? row.status], true, "rank"],
    ["Feature", gene, false, "feature"],
    annotations.includes(symbol) && annotation(symbol),
    ...columns.filter((column) => column.leads).flatMap((column) => [own(column), interval(column)]),
    ["rho", (row) => fixed(row.rho, 3), true, "rho"],
    rows.some((row) => row.se != null) && ["95% interval", (row) => row.se != null && `${fixed(row.ci_low, 2)} to ${fixed(row.ci_high, 2)}`, true],
    ...(method.has_test ? [["p", pValue, true, "p_value"], ["q", (row) => significant(row.q_value), true, "q_value"]] : []),
    !annotations.includes("q_value_all") && "q_value_all" in rows[0] && ["q over all", (row) => significant(row.q_value_all), true, "q_value_all"],
    ["n", (row) => whole(row.n), true, "n"],
    ...columns.filter((column) => !column.leads).map(own),
    ...annotations.filter((name) => name !== symbol).map(annotation),
  ].filter(Boolean);
}

function glossary(method, description) {
  const effect = description.match(/The effect is (.*?)\.( [A-Z]|$)/)?.[1];
  const lines = [
    effect && ["Effect", `is ${effect}.`],
    ["rho", "is the strength of the association, on a scale up to 1, with its direction as the sign."],
    method.has_test && ["q", "is the share of false discoveries to expect, if this gene and all above it are taken."],
  ];
  return lines.filter(Boolean).map(([term, text]) => h("small", {}, h("b", {}, term), ` ${text}`));
}

/** `show(summary)` draws it anew, and `state()` is for the address. `onRows` is told of each page's rows. */
export function rankingCard(job, method, query, { view, openGene, onRows, onChange }) {
  const [rows, notes, directions] = [h("div.stack", {}, loading("Loading…")), h("div.stack.tight"), h("span.slot")];
  const search = h("input", { type: "search", value: query.get("search"), placeholder: "Search genes…", "aria-label": "Search genes", oninput: debounced(() => showRows(0)) });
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
    const { items, total } = await api.get(`jobs/${job.id}/results`, { ...view(), ...state(), offset, limit: PAGE_SIZE });
    if (!total) return h("p.soft", {}, "No gene matches.");
    onRows(items);
    return [table("Ranked features", columnsFor(items, method, summary, openGene).map(sortable), items), pager(offset, PAGE_SIZE, total, showRows)];
  });

  function show(found) {
    summary = found;
    const onchange = (event) => {
      filter.direction = event.target.value || null;
      showRows(0);
    };
    const choices = [["", "Both directions"], ["up", `Only ${summary.directions[0]}`], ["down", `Only ${summary.directions[1]}`]];
    fill(directions, summary.directions.length > 0 && select(choices, filter.direction ?? "", { onchange, "aria-label": "Direction" }));
    fill(notes, glossary(method, summary.description));
    showRows(0);
  }

  const about = h("small", {}, h("span.mark", {}, "● "), "selected. Click a gene to plot it, or a heading to sort.");
  return { element: card(null, h("div.row", {}, h("h2", {}, "Ranking"), about, h("div.row.push", {}, directions, h("span", {}, search))), rows, notes), show, state };
}
