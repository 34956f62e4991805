// One dataset: how it was understood, its outliers, and the form for a job.

import * as api from "./api.js";
import { card, counted, failure, fill, h, latest, loading, table, warnings, whole } from "./dom.js";
import { jobForm } from "./form.js";
import { ownerControls } from "./ownership.js";

function understanding(dataset) {
  const some = (names) => `${names.slice(0, 3).join(", ")}, …`;
  const facts = [
    `Read as ${dataset.format}, with ${dataset.orientation.replaceAll("-", " ")} and ${counted(dataset.n_missing, "missing value")}.`,
    `Features: ${some(dataset.feature_examples)}`,
    `Samples: ${some(dataset.sample_examples)}`,
    dataset.annotations.length > 0 && `Annotations: ${dataset.annotations.join(", ")}`,
    dataset.id_column && `The sheet is joined on its column ${dataset.id_column}.`,
  ];
  const columns = [
    ["Column", (column) => column.name],
    ["Type", (column) => column.type],
    ["Missing", (column) => whole(column.n_missing), true],
    ["Values", (column) => column.examples.slice(0, 4).join(", ") + (column.n_distinct > 4 ? ", …" : "")],
  ];
  const sheet = table("The sample sheet's columns", columns, dataset.columns);
  sheet.classList.add("short");
  return card("How the files were understood",
    h("div.stack.tight", {}, facts.filter(Boolean).map((fact) => h("p", {}, fact))),
    dataset.columns.length ? sheet : h("p.soft", {}, "There is no sample sheet, so only a gene can be the response."));
}

async function outlierReport(dataset, place) {
  const { items } = await api.get("jobs", { dataset: dataset.id, kind: "outliers" });
  const earlier = items.find((job) => job.options.transform === "none" && !["failed", "cancelled"].includes(job.state));
  const job = await api.follow(`jobs/${(earlier ?? (await api.post("jobs/outliers", { dataset: dataset.id }))).id}`, place);
  if (job.state !== "succeeded") return failure(job.error ?? "The count was cancelled.");
  const report = await api.get(`jobs/${job.id}/report`, { limit: 3 });
  if (!report.n_assessable) return warnings(report.warnings);
  const most = (rows, key) => rows.filter((row) => row.outliers).map((row) => `${row[key]} (${whole(row.outliers)})`).join(", ");
  return [
    h("p", {}, h("b", {}, `${Math.round(100 * report.share_affected)}% of the features have an outlier`),
      ` (${whole(report.n_affected)} of ${whole(report.n_assessable)}). Outliers can mislead Pearson correlation, but not the copula methods.`),
    report.n_affected > 0 && h("p.soft", {}, `Samples with the most: ${most(report.samples, "sample")}.`),
    report.n_affected > 0 && h("p.soft", {}, `Features with the most: ${most(report.features, "feature")}.`),
    warnings(report.warnings),
  ];
}

export async function datasetView(page, { id, query, me }) {
  const dataset = await api.follow(`datasets/${id}`, page, () => fill(page, loading("Reading the files…")));
  const problem = h("div.slot");
  const shape = dataset.state === "ready" && h("p.soft", {}, `${counted(dataset.n_features, "feature")} × ${counted(dataset.n_samples, "sample")}`);
  const heading = h("div.row", {}, h("div", {}, h("h1", {}, dataset.name), shape), h("div.row.push", {}, ownerControls("datasets", dataset, me, problem)));
  if (dataset.state === "failed") return fill(page, heading, problem, failure(dataset.error));
  const earlier = query.has("from") ? (await api.get(`jobs/${encodeURIComponent(query.get("from"))}`)).options : { response: query.getAll("response") };
  const outliers = h("div.stack.tight", {}, loading("Counting outliers…"));
  const form = jobForm(dataset, await api.get("methods"), earlier);
  fill(page, heading, problem, warnings(dataset.warnings),
    h("div.columns.wide", {}, form, h("div.stack", {}, understanding(dataset), card("Outliers", outliers))));
  latest(outliers, outlierReport)(dataset, outliers);
}
