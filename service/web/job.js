// One job: its progress, then its results.

import * as api from "./api.js";
import { attempt, badge, card, failure, fill, h, redraw, warnings } from "./dom.js";
import { cancelButton, jobFacts, jobTitle, progressBar, runAgain } from "./jobs.js";
import { ownerControls } from "./ownership.js";
import { predictionCard } from "./prediction.js";
import { resultCards } from "./results.js";

function copyLink(job, problem) {
  const onclick = attempt(problem, async ({ target }) => {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    if (!navigator.clipboard) return prompt("Copy this link.", location.href);
    await navigator.clipboard.writeText(location.href);
    fill(target, job.shared ? "Copied" : "Copied. Share it too, or only you can open it");
  });
  return h("button", { onclick }, "Copy link");
}

export async function jobView(page, { id, me }) {
  const [problem, body, first] = [h("div.slot"), h("div.stack"), await api.get(`jobs/${id}`)];
  if (first.kind !== "screen") throw new Error("This job is a report. It is shown beside its dataset or its screen.");
  const title = h("div", {}, h("h1", {}, jobTitle(first)), h("p.soft", {}, jobFacts(first)));
  const actions = h("div.row.push", {}, runAgain(first), copyLink(first, problem), ownerControls("jobs", first, me, problem));
  fill(page, h("div.row", {}, title, actions), problem, body);
  const job = await api.follow(`jobs/${id}`, page, (now) =>
    redraw(body, card(null, h("div.row", {}, badge(now.state), h("span.push"), cancelButton(now, me, problem)), progressBar(now))));
  if (job.state !== "succeeded") {
    return fill(body, card(null, h("div", {}, badge(job.state)), job.error ? failure(job.error) : h("p.soft", {}, "This job was cancelled.")));
  }
  const method = (await api.get("methods")).find((one) => one.name === job.options.method);
  const { cards, view } = resultCards(job, method);
  fill(body, warnings(job.warnings), cards, predictionCard(job, view));
}
