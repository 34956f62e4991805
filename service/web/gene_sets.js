// Testing a result against a collection of gene sets, and keeping collections.

import * as api from "./api.js";
import { attempt, card, choice, counted, field, fill, h, helpLink, latest, loading, pager, select, significant, table, warnings, whole } from "./dom.js";
import { figure } from "./figure.js";
import { fileName } from "./naming.js";

const PAGE_SIZE = 10;

function uploadForm(isOpen, onAdded) {
  const problem = h("div.slot");
  const onsubmit = attempt(problem, async ({ target }) => {
    fill(problem, loading("Reading the file…"));
    onAdded((await api.post("gene-sets", new FormData(target))).id);
  });
  const link = (href, text) => h("a", { href, target: "_blank", rel: "noreferrer" }, text);
  const where = ["None is built in. Get one from ", link("https://www.gsea-msigdb.org/gsea/msigdb", "MSigDB"), ", whose hallmark sets are a good start, or from ", link("https://reactome.org/download-data", "Reactome"), ". Take the file with gene symbols."];
  return h("details", { open: isOpen }, h("summary", {}, "Upload a collection"), h("form.stack.tight", { onsubmit },
    field("GMT file", h("input", { type: "file", name: "gmt", required: true }), where),
    choice("checkbox", { name: "shared", value: "true" }, "Let the whole lab use it"), problem, h("div", {}, h("button", {}, "Upload and test"))));
}

/** `asked()` is the response and the label. `onOpen` is given the name of a set, or null when another collection is chosen. */
export function geneSetsCard(job, me, first, asked, onOpen) {
  const [controls, outcome, rows, problem] = [h("div.stack.tight"), h("div.stack"), h("div.stack.tight"), h("div.slot")];
  const bars = figure("Best sets", `jobs/${job.id}/figure`, { onPick: onOpen, areRows: true });
  let collection = first;
  const query = () => ({ ...asked(), collection });
  const name = () => [...fileName(job, asked().response), "gene sets"];

  const tableOf = ({ items, total }, offset) => [
    table("Gene sets", [
      ["Set", (row) => h("button.link.set", { onclick: () => onOpen(row.set), "data-key": `set ${row.set}` }, row.set)],
      ["p", (row) => significant(row.p_value), true],
      ["q", (row) => significant(row.q_value), true],
      ["Direction", (row) => row.direction],
      ["Genes", (row) => whole(row.n_features), true],
      ["Leading", (row) => row.leading.replaceAll(";", ", ")],
    ], items),
    pager(offset, PAGE_SIZE, total, turnTo),
  ];
  const pageAt = (offset) => api.get(`jobs/${job.id}/gene-sets`, { ...query(), offset, limit: PAGE_SIZE });
  const turnTo = latest(rows, async (offset) => tableOf(await pageAt(offset), offset));

  const test = latest(outcome, async () => {
    if (!collection) return null;
    fill(outcome, loading("Testing the sets…"));
    const found = await pageAt(0);
    bars.show({ ...query(), kind: "gene_sets" }, name());
    const onclick = attempt(problem, () => api.download(`jobs/${job.id}/gene-sets`, { ...query(), format: "tsv" }, name(), "tsv"));
    return [warnings(found.warnings), bars.element, fill(rows, tableOf(found, 0)),
      h("div.row", {}, h("small.about", {}, `${found.description} Click a set to see its genes.`), h("button.small.push", { onclick }, "Sets (TSV)"))];
  });

  const showControls = latest(controls, async () => {
    const { items } = await api.get("gene-sets", { limit: 1000 });
    const chosen = items.find(({ id }) => id === collection);
    const onclick = attempt(problem, async () => {
      if (!confirm(`Delete the collection ${chosen.name}?`)) return;
      await api.remove(`gene-sets/${chosen.id}`);
      choose(null);
    });
    const choices = [["", "Choose…"], ...items.map((one) => [one.id, `${one.name} (${counted(one.n_sets, "set")}${one.owner === me.name ? "" : `, from ${one.owner}`})`])];
    const menu = field("Collection", select(choices, collection, { onchange: (event) => choose(event.target.value || null), "data-key": "collection" }));
    return [items.length > 0 && h("div.row.bottom", {}, menu, chosen && (chosen.owner === me.name || me.admin) && h("button", { onclick }, "Delete collection")), uploadForm(!items.length, choose)];
  });

  function choose(id) {
    collection = id;
    onOpen(null);
    showControls();
    test();
  }

  showControls();
  const about = h("p.soft", {}, "Do the genes of a pathway stand out from the others? ", helpLink("gene-sets"));
  return { element: card("Gene sets", about, controls, problem, outcome), collection: () => collection, test };
}
