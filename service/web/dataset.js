// One dataset: how it was understood, its samples, and the form for a job.

import { annotationForm, annotationWarnings } from "./annotations.js";
import * as api from "./api.js";
import { attempt, card, counted, failure, field, fill, h, keepInAddress, latest, loading, reload, table, warnings, whole } from "./dom.js";
import { jobForm } from "./form.js";
import { groupsCard } from "./groups.js";
import { withLastRule } from "./naming.js";
import { ownerControls } from "./ownership.js";
import { pairsCard } from "./pairs.js";
import { SHEET_OPTIONS, readOptions, readingFields, withLists } from "./reading.js";
import { outliersCard, samplesCard } from "./samples.js";

function understanding(dataset) {
  const some = (names) => `${names.slice(0, 3).join(", ")}, …`;
  const facts = [
    `Read as ${dataset.format}, with ${dataset.orientation.replaceAll("-", " ")} and ${counted(dataset.n_missing, "missing value")}.`,
    dataset.pipeline && `It was written by ${dataset.pipeline}.`,
    dataset.counted_allele && `The values count the allele in the annotation ${dataset.counted_allele}.`,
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

function sheetForm(dataset) {
  const [problem, options] = [h("div.slot"), h("div.stack.tight", {}, readingFields({}, "", SHEET_OPTIONS))];
  const onsubmit = attempt(problem, async ({ target }) => {
    await api.put(`datasets/${dataset.id}/samples`, withLists(target)).catch((error) => {
      fill(options, readingFields(readOptions(target), error.message, SHEET_OPTIONS));
      throw error;
    });
    keepInAddress({});
    reload();
  });
  const file = field("New sample sheet", h("input", { type: "file", name: "samples", multiple: true, required: true }), "It takes the place of all these columns. Earlier jobs keep what they had.");
  return h("details", {}, h("summary", {}, "Replace the sample sheet"), h("form.stack.tight", { onsubmit }, file, problem, options, h("div", {}, h("button", {}, "Replace"))));
}

/** The page starts some jobs by itself and lists none of those, so this is the only way to be rid of an old sheet. */
function oldSheetNotice(dataset, me) {
  const [place, problem] = [h("div"), h("div.slot")];
  const show = latest(place, async () => {
    const { items } = await api.get("jobs", { dataset: dataset.id, limit: 1000 });
    const keeping = items.filter((job) => job.owner === me.name && job.sheet !== dataset.sheet && job.state === "succeeded" && job.kind !== "outliers");
    const onclick = attempt(problem, async () => {
      if (!confirm(`Delete ${counted(keeping.length, "job")} and their results? That cannot be undone.`)) return;
      for (const job of keeping) await api.remove(`jobs/${job.id}`);
      await show();
    });
    const text = `An earlier sheet is kept for ${counted(keeping.length, "job")} of yours, counting maps of the samples. `;
    return keeping.length > 0 && [h("p.soft", {}, text, h("button.link", { onclick }, "Delete those jobs")), problem];
  });
  show();
  return place;
}

function refusalCard(dataset, me) {
  if (!dataset.bytes || dataset.owner !== me.name) return failure(dataset.error);
  const [problem, sheets] = [h("div.slot"), h("input", { type: "file", name: "samples", multiple: true })];
  const onsubmit = attempt(problem, async ({ target }) => {
    if (sheets.files.length) await api.put(`datasets/${dataset.id}/samples`, withLists(target));
    else await api.post(`datasets/${dataset.id}/retry`, readOptions(target));
    reload();
  });
  return h("form.card", { onsubmit }, h("h2", {}, "These files could not be read"), failure(dataset.error),
    field("Corrected sample sheet", sheets, "If the fault is in the sheet. The matrix need not be uploaded again."), readingFields(dataset.read_options, dataset.error), problem,
    h("div.row", {}, h("button.primary", {}, "Read again"), h("small", {}, "The files are still here, until you delete this dataset.")));
}

function title(dataset, me, problem) {
  const place = h("div.row");
  const show = () => fill(place, h("h1", {}, dataset.name), dataset.owner === me.name && h("button.small", { onclick: edit }, "Rename"));
  function edit() {
    const input = h("input", { value: dataset.name, required: true, maxlength: 200, "aria-label": "Name" });
    const onsubmit = attempt(problem, async () => {
      dataset.name = (await api.patch(`datasets/${dataset.id}`, { name: input.value })).name;
      show();
    });
    fill(place, h("form.row", { onsubmit }, h("span", {}, input), h("button", {}, "Save"), h("button", { type: "button", onclick: show }, "Cancel")));
    input.select();
  }
  return show();
}

/** From the form as it was left, or else from the job that is to be run again, under the rule that it was last seen with. */
async function startingOptions(query) {
  if (query.has("form")) return JSON.parse(query.get("form"));
  if (!query.has("from")) return { response: query.getAll("response") };
  return withLastRule(await api.get(`jobs/${encodeURIComponent(query.get("from"))}`));
}

export async function datasetView(page, { id, query, me }) {
  const dataset = await api.follow(`datasets/${id}`, page, () => fill(page, loading("Reading the files…")));
  const problem = h("div.slot");
  const shape = dataset.state === "ready" && h("p.soft", {}, `${counted(dataset.n_features, "feature")} × ${counted(dataset.n_samples, "sample")}`);
  const heading = h("div.row", {}, h("div", {}, title(dataset, me, problem), shape), h("div.row.top.push", {}, ownerControls("datasets", dataset, me, problem)));
  if (dataset.state === "failed") return fill(page, heading, problem, refusalCard(dataset, me));
  const [methods, earlier] = await Promise.all([api.get("methods"), startingOptions(query)]);
  if (!page.isConnected) return;
  const [reports, look, isMine] = [h("div.stack"), {}, dataset.owner === me.name];
  let shown;
  // The samples are shown as the screen will have them.
  const onChange = ({ transform, exclude }, change) => {
    const options = { transform, exclude };
    if (JSON.stringify(options) === JSON.stringify(shown)) return;
    fill(reports, samplesCard(dataset, options, change, (name) => adjustFor(name), look), !dataset.counted_allele && outliersCard(dataset, options));
    shown = options;
  };
  const { form, adjustFor } = jobForm(dataset, methods, earlier, onChange);
  const facts = understanding(dataset);
  if (isMine) facts.append(annotationForm(dataset.id, "Add gene names or other annotations"), sheetForm(dataset), ...(dataset.sheet ? [oldSheetNotice(dataset, me)] : []));
  fill(page, heading, problem, warnings(dataset.warnings), annotationWarnings(dataset.id),
    h("div.columns.wide", {}, h("div.stack", {}, isMine && groupsCard(dataset), form, pairsCard(dataset, () => shown.exclude), facts), reports));
}
