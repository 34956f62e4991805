// Assigning the samples to groups, where a dataset has no sample sheet.

import * as api from "./api.js";
import { attempt, card, h, keepInAddress, latest, loading, reload, table } from "./dom.js";

const MOST_SAMPLES = 1000;

const asCell = (text) => `"${text.replaceAll('"', '""')}"`;

function groupsForm(dataset, samples) {
  const problem = h("div.slot");
  const rows = samples.map(({ sample, guessed_group, value }) => [sample, h("input.group", { value: value ?? guessed_group, "aria-label": `Group of ${sample}` })]);
  const groups = () => rows.map(([sample, input]) => [sample, input.value.trim()]);
  const sheet = () => new File([[["sample", "group"], ...groups()].map((cells) => `${cells.map(asCell)}\n`).join("")], "groups.csv");
  const onsubmit = attempt(problem, async () => {
    if (new Set(groups().map(([, group]) => group).filter(Boolean)).size < 2) throw new Error("Name two groups or more.");
    const form = new FormData();
    form.set("samples", sheet());
    form.set("id_column", "sample");
    await api.put(`datasets/${dataset.id}/samples`, form);
    keepInAddress({});
    reload();
  });
  const list = table("The samples' groups", [["Sample", ([sample]) => h("div.wrapping.name", {}, sample)], ["Group", ([, input]) => input]], rows);
  list.classList.toggle("short", rows.length > 12);
  const guess = samples[0].guessed_group ? "These groups are only a guess from the samples' names, so check each one." : "Type each sample's group.";
  const about = dataset.columns.length ? "Earlier jobs keep the groups that they had." : `There is no sample sheet. ${guess}`;
  return h("form.stack.tight", { onsubmit }, h("p.soft", {}, `${about} A sample with no group is not used.`), list, problem,
    h("div.row", {}, h("button.primary", {}, "Use these groups"), h("button", { type: "button", onclick: () => api.save(sheet(), "groups.csv") }, "Save as a sheet")));
}

/** It is there again, but folded, while the sheet has only the column that it makes. */
export function groupsCard(dataset) {
  const [column, ...others] = dataset.columns.map((one) => one.name);
  if ((column ?? "group") !== "group" || others.length || dataset.counted_allele || dataset.n_samples > MOST_SAMPLES) return null;
  const place = h("div", {}, loading("Loading…"));
  latest(place, async () => groupsForm(dataset, (await api.get(`datasets/${dataset.id}/samples`, { limit: MOST_SAMPLES, column })).items))();
  return column ? card(null, h("details", {}, h("summary", {}, "Change the samples' groups"), place)) : card("Which samples belong together?", place);
}
