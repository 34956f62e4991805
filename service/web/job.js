// One job: its progress, then its results.

import { annotationWarnings } from "./annotations.js";
import * as api from "./api.js";
import { attempt, badge, card, failure, fill, h, redraw, warnings } from "./dom.js";
import { cancelButton, progressBar, runAgain } from "./jobs.js";
import { jobFacts, jobTitle } from "./naming.js";
import { ownerControls } from "./ownership.js";
import { pairCards } from "./pairs.js";
import { predictionCard } from "./prediction.js";
import { resultCards } from "./results.js";
import { variablesTable } from "./variables.js";

const isShared = (job) => job.shared || job.shared_with.length > 0;

function copyLink(job, problem) {
  const onclick = attempt(problem, async ({ target }) => {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    if (!navigator.clipboard) return prompt("Copy this link.", location.href);
    await navigator.clipboard.writeText(location.href);
    fill(target, isShared(job) ? "Copied" : "Copied. Share it too, or only you can open it");
  });
  return h("button", { onclick }, "Copy link");
}

/** Results can be shared without the values that they came from. */
function sharingNotice(job, me, problem) {
  if (job.kind === "pairs") return null;
  if (job.dataset_access === "none") {
    const why = job.owner === me.name ? "was deleted, or is no longer shared with you" : `is not shared with you. Ask ${job.owner} to share it`;
    return h("p.notice", {}, `This job's dataset ${why}. Without it there are no heat map and gene plots, and the job cannot be run again.`);
  }
  if (!isShared(job) || job.dataset_access === "shared") return null;
  const onclick = attempt(problem, async () => {
    await api.patch(`datasets/${job.dataset}`, { shared: true });
    job.dataset_access = "shared";
    notice.remove();
  });
  const notice = h("p.notice", {}, "The dataset is still private, so others get no heat map and no gene plots. ", h("button.link", { onclick }, job.shared ? "Share the dataset too" : "Share the dataset with the whole lab"));
  return notice;
}

export async function jobView(page, { id, query, me }) {
  const [problem, sharing, body, first] = [h("div.slot"), h("div.slot"), h("div.stack"), await api.get(`jobs/${id}`)];
  if (!["screen", "pairs"].includes(first.kind)) throw new Error("This job is a report. It is shown beside its dataset or its screen.");
  const showSharing = () => fill(sharing, sharingNotice(first, me, problem));
  const title = h("div", {}, h("h1", {}, jobTitle(first)), h("p.soft", {}, jobFacts(first)));
  const actions = h("div.row.top.push", {}, runAgain(first), copyLink(first, problem), ownerControls("jobs", first, me, problem, showSharing));
  fill(page, h("div.row", {}, title, actions), problem, showSharing(), body);
  const job = await api.follow(`jobs/${id}`, page, (now) =>
    redraw(body, card(null, h("div.row", {}, badge(now.state), h("span.push"), cancelButton(now, me, problem)), progressBar(now))));
  if (job.state !== "succeeded") {
    return fill(body, card(null, h("div", {}, badge(job.state)), job.error ? failure(job.error) : h("p.soft", {}, "This job was cancelled.")));
  }
  if (job.kind === "pairs") {
    const { answer, cards } = pairCards(job);
    return fill(body, answer, warnings(job.warnings), cards, job.variables.length > 0 && card(null, variablesTable(job.variables)));
  }
  const method = (await api.get("methods")).find((one) => one.name === job.options.method);
  if (!page.isConnected) return;
  const { answer, cards, view } = resultCards(job, method, query, me);
  fill(body, answer, warnings(job.warnings), annotationWarnings(job.dataset), job.variables.length > 0 && card(null, variablesTable(job.variables)), cards, job.dataset_access !== "none" && !job.options.interaction && predictionCard(job, method, view));
}
