// What some finished jobs have in common, and how one's genes fare in another.

import * as api from "./api.js";
import { attempt, counted, fixed, h, helpLink, latest, significant, table, warnings, whole } from "./dom.js";
import { figure } from "./figure.js";
import { jobFacts, jobTitle, lastRule, withLastRule } from "./naming.js";

const MOST_ROWS = 500;

const letter = (i) => (i < 26 ? String.fromCharCode(65 + i) : String(i + 1));

const geneName = (row) => (row.label === row.feature ? row.feature : `${row.label} (${row.feature})`);

function short(list) {
  list.classList.toggle("short", list.querySelectorAll("tr").length > 20);
  return list;
}

async function replication([first, second], pair, onSwap) {
  const query = { first_job: first.job.id, first_response: first.response, second_job: second.job.id, second_response: second.response, ...Object.fromEntries(new URLSearchParams(lastRule(first.job))) };
  const [[ours, theirs], problem] = [pair.map(letter), h("div.slot")];
  const heading = h("div.row", {}, h("h3", {}, `Do the genes of ${ours} hold in ${theirs}?`), h("button.small", { onclick: onSwap }, "The other way round"), helpLink("replication"));
  const found = await api.get("replication", { ...query, limit: MOST_ROWS }).catch((error) => ({ error }));
  if (found.error) return [heading, h("p.soft", {}, found.error.message)];
  const by = "effect_first" in found.table[0] ? "effect" : "rho";
  const columns = [
    ["Gene", geneName],
    ["Holds", (row) => (row.confirmed ? "yes" : row.same_sign ? "same sign" : "no")],
    [`p in ${theirs}`, (row) => significant(row.p_value_second), true],
    [`${by} in ${ours}`, (row) => significant(row[`${by}_first`]), true],
    [`${by} in ${theirs}`, (row) => significant(row[`${by}_second`]), true],
  ];
  const plot = figure("Replication", "replication/figure");
  const onclick = attempt(problem, () => api.download("replication", { ...query, format: "tsv" }, ["replication"], "tsv"));
  const rows = h("div.stack.tight", {}, short(table("Replicated genes", columns, found.table)), h("div", {}, h("button.small", { onclick }, "Table (TSV)")), problem);
  plot.show(query, ["replication"]);
  return [heading, h("p", {}, found.verdict), warnings(found.warnings), h("div.columns.wide", {}, plot.element, rows)];
}

async function sharedGenes(query, pair) {
  const { features } = await api.get("overlap", { ...query, pair });
  const [first, second] = pair.map(letter);
  const columns = [
    ["Gene", geneName],
    [`rho in ${first}`, (row) => fixed(row.rho_first, 3), true],
    first !== second && [`rho in ${second}`, (row) => fixed(row.rho_second, 3), true],
  ];
  const list = short(table("Shared genes", columns.filter(Boolean), features.slice(0, MOST_ROWS)));
  const all = h("textarea", { readonly: true, rows: 2, "aria-label": "The shared ids, to copy" }, features.map((row) => row.feature).join(" "));
  return [h("h3", {}, `${counted(features.length, "gene")} selected in ${first === second ? first : `both ${first} and ${second}`}`), features.length > 0 && [list, all]];
}

export async function overlap(jobs) {
  if (jobs.length < 2) return h("p.soft", {}, "Tick two or more finished jobs to see which selected genes they share, and whether those of one hold in another.");
  const query = { job: jobs.map((job) => job.id), rule: jobs.map(lastRule) };
  const [{ labels, counts }, genes] = [await api.get("overlap", query), h("div.stack.tight")];
  const rankings = labels.map((label) => {
    const job = jobs.find((one) => label.startsWith(one.id));
    return { job, response: label.slice(job.id.length + 2) || null };
  });
  const showGenes = latest(genes, async ([i, j]) => {
    const both = await sharedGenes(query, [i, j]);
    return [i !== j && counts[i][i] > 0 && (await replication([rankings[i], rankings[j]], [i, j], () => showGenes([j, i]))), both];
  });
  const name = ({ job, response }) => [[response, jobTitle(job)].filter(Boolean).join(" · "), h("small", {}, ` ${jobFacts({ ...job, options: withLastRule(job) })}`)];
  const count = (i, j) => h("button.link", { onclick: () => showGenes([i, j]) }, whole(counts[i][j]));
  const columns = [["Job", (i) => h("div.wrapping", {}, `${letter(i)} · `, name(rankings[i]))], ...labels.map((_, j) => [letter(j), (i) => count(i, j), true])];
  showGenes([0, labels.findIndex((label) => !label.startsWith(jobs[0].id))]);
  return h("div.stack", {}, h("small", {}, "Each job has the rule under which you last saw it. Click a number for its genes."),
    table("Selected features in common", columns, [...labels.keys()]), genes);
}
