// Uploading, and the list of datasets.

import * as api from "./api.js";
import { attempt, badge, card, field, fill, h, latest, pager, when, whole } from "./dom.js";
import { readingFields, withLists } from "./reading.js";

const PAGE_SIZE = 20;
const DEMO_QUESTION = { response: ["mol.biol"], contrast: ["BCR/ABL", "NEG"], where: { lineage: ["B"] } };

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

/** Many files are called `expression.tsv`, so a name that is taken gets a number. */
async function freeName(file) {
  const taken = new Set((await api.get("datasets", { limit: 1000 })).items.map(({ name }) => name));
  const name = file.replace(/(\.[a-z][a-z0-9]{1,6}){1,2}$/i, "").slice(0, 190) || "Dataset";
  let number = 1;
  while (taken.has(number > 1 ? `${name} (${number})` : name)) number++;
  return number > 1 ? `${name} (${number})` : name;
}

function uploadForm(me) {
  const [status, problem] = [h("div.slot"), h("div.slot")];
  const showProgress = (text, value) => fill(status, field(text, h("progress", { value })));

  async function open(starting, suggestion = "") {
    try {
      location.assign(`#/datasets/${(await starting).id}${suggestion}`);
    } finally {
      fill(status);
    }
  }

  const onsubmit = attempt(problem, async (event) => {
    const form = withLists(event.target);
    const size = ["matrix", "samples", "annotations"].flatMap((name) => form.getAll(name)).reduce((sum, file) => sum + file.size, 0);
    if (!form.get("matrix").name) throw new Error("Choose a matrix first.");
    // A browser reports a refusal that comes in the middle of an upload as a broken connection.
    const room = Math.min(me.max_upload, me.max_disk - me.disk_used);
    if (size > room) throw new Error(`These files have ${whole(size)} bytes, and you can upload ${whole(room)}.`);
    form.set("keep_files", "true");
    form.set("name", form.get("name").trim() || (await freeName(form.get("matrix").name)));
    showProgress("Uploading…", 0);
    return open(api.upload(form, (share) => showProgress("Uploading…", share)));
  });
  const loadDemo = attempt(problem, () => open(api.post("datasets/demo"), `?${new URLSearchParams({ form: JSON.stringify(DEMO_QUESTION) })}`));
  return h("form.card", { onsubmit },
    h("h2", {}, "Add a dataset"),
    h("p.soft", {}, "Drop each file on its box, or click the box to choose it."),
    h("div.columns", {},
      dropZone("matrix", "Matrix", "CSV, TSV, Excel, Parquet, GEO, GCT, .h5ad or 10x, either way round. A VCF, or PLINK's three files in a zip"),
      dropZone("samples", "Sample sheet", "A row for each sample, with its phenotypes. Without one, you assign groups next", true),
      dropZone("annotations", "Annotations (optional)", "Gene symbols or descriptions")),
    field("Name of the study", h("input", { name: "name", maxlength: 200, placeholder: "Optional, such as: Liver, high-fat diet" })),
    readingFields(), status, problem,
    h("div.row", {}, h("button.primary", {}, "Upload"), h("span.soft", {}, "or"), h("button", { type: "button", onclick: loadDemo }, "Load the demo")));
}

function datasetItem(dataset, me) {
  const shape = dataset.state === "ready" && `${whole(dataset.n_features)} features × ${whole(dataset.n_samples)} samples`;
  const sharing = dataset.shared && (dataset.owner === me.name ? "shared with the lab" : `shared by ${dataset.owner}`);
  const facts = [shape, dataset.columns.slice(0, 4).map(({ name }) => name.slice(0, 20)).join(", "), when(dataset.created_at), sharing].filter(Boolean).join(" · ");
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
