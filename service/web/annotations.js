// Adding annotations, such as gene symbols, to a dataset.

import * as api from "./api.js";
import { attempt, field, fill, h, keepInAddress, reload, warnings } from "./dom.js";

// They outlast the reload that shows the new columns.
const lastWarnings = new Map();

export function annotationForm(dataset, title) {
  const problem = h("div.slot");
  const onsubmit = attempt(problem, async ({ target }) => {
    fill(problem, h("p.loading.soft", {}, "Reading the file…"));
    lastWarnings.set(dataset, (await api.put(`datasets/${dataset}/annotations`, new FormData(target))).warnings);
    // The column that named the genes may be gone.
    keepInAddress({ ...Object.fromEntries(new URLSearchParams(location.hash.split("?")[1])), label: null });
    reload();
  });
  const about = "A table with the features' ids in one column, and symbols or descriptions in others. Finished results show them too.";
  const file = field("Annotation file", h("input", { type: "file", name: "annotations", required: true }), about);
  return h("details", {}, h("summary", {}, title), h("form.stack.tight", { onsubmit }, file, problem, h("div", {}, h("button", {}, "Add annotations"))));
}

export function annotationWarnings(dataset) {
  const texts = lastWarnings.get(dataset) ?? [];
  lastWarnings.delete(dataset);
  return warnings(texts);
}
