// The prediction error of a screen's top features, as a job of its own.

import * as api from "./api.js";
import { attempt, card, choice, failure, field, fill, fixed, h, redraw, significant, table } from "./dom.js";
import { cancelButton, progressBar } from "./jobs.js";

const NO_RULE = { top: null, min_rho: null, false_positives: null, fdr: null, min_effect: null };

function scoreTable({ metric, score, score_sd, covariates_score, covariates_score_sd }) {
  const rows = [["The features and covariates", score, score_sd], ["The covariates alone", covariates_score, covariates_score_sd]];
  const columns = [["Prediction by", (row) => row[0]], [metric, (row) => fixed(row[1], 3), true], ["Standard deviation", (row) => fixed(row[2], 3), true]];
  return table("Prediction scores", columns, rows);
}

function errorTable(report, options) {
  const rows = [["Linear regression", report.linear], ["Median regression", report.median], ["No features (the mean)", report.baseline]];
  const columns = [["Prediction by", ([name]) => name], ["Mean squared error", ([, error]) => significant(error), true]];
  const about = `${report.signature ? "The leads of the signals" : `The top ${options.top}`} for ${options.response[0]}, over ${options.splits} splits that each hold out ${report.n_test} of ${report.n_samples} samples.`;
  const caveat = options.optimistic && h("p.notice", {}, "These errors are optimistic: the held-out samples helped to choose the features.");
  const figures = report.metric ? scoreTable(report) : table("Prediction errors", columns, rows);
  return [h("p", {}, about), h("div.columns.wide", {}, figures, h("div", {}, report.verdict && h("p", {}, report.verdict), caveat)), signatureTable(report)];
}

function signatureTable({ signature }) {
  if (!signature?.length) return null;
  const columns = [
    ["Signature", (row) => row.feature],
    "group" in signature[0] && ["Group, against the first", (row) => row.group],
    ["Coefficient", (row) => significant(row.coefficient), true],
    signature[0].share_of_splits != null && ["Selected in", (row) => `${Math.round(100 * row.share_of_splits)}% of the splits`, true],
  ];
  return [table("Signature", columns.filter(Boolean), signature), h("small", {}, "A coefficient is for one standard deviation of the gene's rank among the samples.")];
}

export function predictionCard(screen, method, view) {
  const [outcome, problem] = [h("div.stack"), h("div.slot")];
  const top = h("input", { type: "number", min: 1, value: 10, required: true });
  const splits = h("input", { type: "number", min: 2, value: 20, required: true });
  const optimistic = choice("checkbox", {}, "Screen only once, as the paper does (optimistic)");
  const ranking = () => (screen.options.each_group ? { each_group: false, contrast: [view().response] } : { response: [view().response] });
  const wanted = () => ({ ...screen.options, ...(!method.finds_signals && NO_RULE), ...ranking() });

  async function show(id) {
    const job = await api.follow(`jobs/${id}`, outcome, (now) =>
      redraw(outcome, progressBar(now), h("div", {}, cancelButton(now, { name: now.owner }, problem))));
    if (job.state !== "succeeded") return fill(outcome, job.error && failure(job.error));
    fill(outcome, errorTable(await api.get(`jobs/${id}/report`, { limit: 1000 }), job.options));
  }

  const onsubmit = attempt(problem, async () => {
    const asked = { top: method.finds_signals ? null : Number(top.value), splits: Number(splits.value), optimistic: optimistic.control.checked };
    await show((await api.post("jobs/prediction", { ...wanted(), ...asked, dataset: screen.dataset })).id);
  });
  // An estimate that was asked for earlier is still there after a reload.
  attempt(problem, async () => {
    const { items } = await api.get("jobs", { kind: "prediction", dataset: screen.dataset });
    const compared = Object.entries(wanted()).filter(([name]) => method.finds_signals || !(name in NO_RULE));
    const earlier = items.find((job) => job.sheet === screen.sheet && compared.every(([name, value]) => JSON.stringify(job.options[name]) === JSON.stringify(value)));
    if (earlier) await show(earlier.id);
  })();
  return card("Prediction error",
    h("p.soft", {}, "How well do the top features predict samples that were held out? The screen is repeated in each split."),
    h("form.stack.tight", { onsubmit }, h("div.row.bottom", {}, !method.finds_signals && field("Features", top), field("Splits", splits), h("button", {}, "Estimate")), optimistic),
    problem, outcome);
}
