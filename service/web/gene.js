// One gene, in a dialog: its scatter plot and its heat map over levels.

import * as api from "./api.js";
import { h, latest, loading } from "./dom.js";
import { heatMap, scatterPlot } from "./plots.js";

async function genePlots(job, feature, response) {
  const profile = await api.get(`jobs/${job.id}/profile`, { feature, response }).catch((error) => {
    throw error.status === 404 ? new Error("These plots need the job's dataset, which was deleted or is not shared with you.") : error;
  });
  return h("div.columns", {}, scatterPlot(profile), heatMap(profile));
}

export function showGene(job, feature, response) {
  const plots = h("div", {}, loading("Fitting every pair of levels…"));
  const close = h("button.push", { onclick: () => dialog.close() }, "Close");
  const content = h("div.stack", {}, h("div.row", {}, h("h2", {}, feature), close), plots);
  const dialog = h("dialog", { "aria-label": feature, onclose: () => dialog.remove() }, content);
  document.querySelector("main").append(dialog);
  dialog.showModal();
  latest(plots, genePlots)(job, feature, response);
}
