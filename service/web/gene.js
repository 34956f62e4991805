// One gene, in a dialog.

import { h } from "./dom.js";
import { figure } from "./figure.js";
import { fileName } from "./naming.js";

/** `view` is the response and the rule, and `label` the annotation that names genes. */
export function showGene(job, summary, feature, symbol, view, label) {
  const draw = (title, query, note) => {
    const { element, show } = figure(title, `jobs/${job.id}/figure`);
    show({ ...view, feature, label, ...query }, [...fileName(job, view.response), symbol ?? feature, note]);
    return element;
  };
  const figures = job.dataset_access === "none"
    ? h("p.notice", {}, "A gene's figures need the job's dataset, which was deleted or is not shared with you.")
    : h("div.columns.wide", {},
      draw("As measured", { kind: "feature" }),
      summary.is_adjusted && draw("Adjusted", { kind: "feature", adjusted: true }, "adjusted"),
      summary.has_profile && draw("By level", { kind: "levels" }, "levels"));
  const name = symbol && symbol !== feature ? `${symbol} (${feature})` : feature;
  const close = h("button.push", { onclick: () => dialog.close() }, "Close");
  const content = h("div.stack", {}, h("div.row", {}, h("h2", {}, name), close), figures);
  const dialog = h(figures.children.length > 1 ? "dialog" : "dialog.slim", { "aria-label": name, onclose: () => dialog.remove() }, content);
  document.querySelector("main").append(dialog);
  dialog.showModal();
}
