// Uploading, and the list of datasets.

import * as api from "./api.js";
import { attempt, badge, card, field, fill, h, latest, pager, select, when, whole } from "./dom.js";

const PAGE_SIZE = 20;
const READ_OPTIONS = {
  orientation: ["Which way round the matrix lies.", "features-in-rows", "samples-in-rows"],
  id_column: ["The sheet's column of sample ids."],
  annotation_columns: ["How many columns stand between the ids and the values."],
  feature_id_column: ["The matrix's column of feature ids."],
  sample_columns: ["The matrix's columns of samples, with one * for the id: LFQ intensity *"],
  long_columns: ["A long table's columns of sample, feature and value, separated by commas."],
  keep_summary_rows: ["Treat rows such as __no_feature or Total as features.", "true"],
  missing_values: ["More spellings of a missing value, separated by commas."],
  matrix_missing_values: ["The same for the matrix alone, such as 0 in proteomics."],
  decimal: ["The decimal mark.", "point", "comma"],
  delimiter: ["What separates the matrix's cells.", "tab", "comma", "semicolon", "pipe", "space"],
  encoding: ["Of text that is not Unicode, such as cp1251."],
  layer: ["The AnnData layer, or raw."],
  worksheet: ["The matrix's worksheet in an Excel file."],
  samples_worksheet: ["The sample sheet's worksheet."],
};
const LIST_OPTIONS = ["long_columns", "missing_values", "matrix_missing_values"];

function dropZone(name, title, hint, multiple = false) {
  const note = h("small", {}, hint);
  const show = () => {
    zone.classList.toggle("filled", input.files.length > 0);
    fill(note, [...input.files].map((file) => file.name).join(", ") || hint);
  };
  const input = h("input.unseen", { type: "file", name, multiple, onchange: show });
  const hover = (event) => {
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
  };
  const ondrop = (event) => {
    hover(event);
    const count = event.dataTransfer.files.length;
    if (!count || (count > 1 && !multiple)) return fill(note, "Drop one file here.");
    input.files = event.dataTransfer.files;
    show();
  };
  const zone = h("label.drop", { ondragover: hover, ondragleave: hover, ondrop }, h("b", {}, title), note, input);
  return zone;
}

function readingOptions() {
  const fields = Object.entries(READ_OPTIONS).map(([name, [help, ...values]]) => {
    const options = [["", "automatic"], ...values.map((value) => [value, value])];
    return field(name, values.length ? select(options, "", { name }) : h("input", { name }), help);
  });
  return h("details", {}, h("summary", {}, "Reading options"), h("div.columns", {}, fields));
}

function uploadForm(me) {
  const [status, problem, options] = [h("div.slot"), h("div.slot"), readingOptions()];
  const showProgress = (text, value) => fill(status, field(text, h("progress", { value })));

  // A failed import keeps the chosen files in the form, ready for another try.
  async function open(starting, suggestion = "") {
    try {
      const dataset = await api.follow(`datasets/${(await starting).id}`, status, () => showProgress("Reading the files…"));
      if (dataset.state === "ready") return location.assign(`#/datasets/${dataset.id}${suggestion}`);
      await api.remove(`datasets/${dataset.id}`);
      options.open ||= dataset.error.includes("`");
      throw new Error(dataset.error);
    } finally {
      fill(status);
    }
  }

  const onsubmit = attempt(problem, (event) => {
    const form = new FormData(event.target);
    const size = ["matrix", "samples", "annotations"].flatMap((name) => form.getAll(name)).reduce((sum, file) => sum + file.size, 0);
    if (!form.get("matrix").name) throw new Error("Choose a matrix first.");
    // A browser reports a refusal that comes in the middle of an upload as a broken connection.
    const room = Math.min(me.max_upload, me.max_disk - me.disk_used);
    if (size > room) throw new Error(`These files have ${whole(size)} bytes, and you can upload ${whole(room)}.`);
    for (const name of LIST_OPTIONS) {
      const items = form.get(name).split(",");
      form.delete(name);
      for (const item of items) form.append(name, item.trim());
    }
    showProgress("Uploading…", 0);
    return open(api.upload(form, (share) => showProgress("Uploading…", share)));
  });
  const loadDemo = attempt(problem, () => open(api.post("datasets/demo"), "?response=38833_at"));
  return h("form.card", { onsubmit },
    h("h2", {}, "Add a dataset"),
    h("p.soft", {}, "Drop each file on its box, or click the box to choose it."),
    h("div.columns", {},
      dropZone("matrix", "Matrix", "CSV, TSV, Excel, Parquet, GEO, GCT, .h5ad or 10x, either way round"),
      dropZone("samples", "Sample sheet", "A row for each sample, with its phenotypes. May be several files", true),
      dropZone("annotations", "Annotations (optional)", "Gene symbols or descriptions")),
    options, status, problem,
    h("div.row", {}, h("button.primary", {}, "Upload"), h("span.soft", {}, "or"), h("button", { type: "button", onclick: loadDemo }, "Load the demo")));
}

function datasetItem(dataset, me) {
  const shape = dataset.state === "ready" && `${whole(dataset.n_features)} features × ${whole(dataset.n_samples)} samples`;
  const sharing = dataset.shared && (dataset.owner === me.name ? "shared with the lab" : `shared by ${dataset.owner}`);
  const facts = [shape, when(dataset.created_at), sharing].filter(Boolean).join(" · ");
  const about = h("div.about", {}, h("p", {}, h("a", { href: `#/datasets/${dataset.id}` }, dataset.name)), h("small", {}, facts));
  return h("li.row", {}, about, badge(dataset.state));
}

export async function datasetsView(page, { me }) {
  const list = h("div.stack");
  const show = latest(list, async (offset) => {
    const { items, total } = await api.get("datasets", { offset, limit: PAGE_SIZE });
    if (!total) return h("p.soft", {}, "None yet. Upload your files, or load the demo to look around.");
    return [h("ul.items", {}, items.map((dataset) => datasetItem(dataset, me))), pager(offset, PAGE_SIZE, total, show)];
  });
  await show(0);
  fill(page, h("h1", {}, "Data"), uploadForm(me), card("Datasets", list));
}
