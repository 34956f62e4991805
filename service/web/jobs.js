// The list of jobs, and the overlap between them.

import * as api from "./api.js";
import { attempt, badge, card, fill, h, latest, loading, pager, table, when, whole } from "./dom.js";

const PAGE_SIZE = 20;

export function jobTitle({ options }) {
  const names = options.response.length > 3 ? `${options.response.length} responses` : options.response.join(", ");
  return options.covariates.length ? `${names}, adjusted for ${options.covariates.join(", ")}` : names;
}

/** What a job asks of its response. Jobs of release 0.1.0 have none of these options. */
export function questionFacts({ contrast = [], each_group, event, subject }) {
  const groups = contrast.length > 0 && `${contrast[0]} against ${contrast[1] ?? "the rest"}`;
  return [groups, each_group && "each group against the rest", event && `until ${event}`, subject && `by ${subject}`].filter(Boolean);
}

export function jobFacts({ options, dataset_name }) {
  const levels = String(options.tau) === String(options.iota) ? `levels ${options.tau.join(", ")}` : `tau ${options.tau}, iota ${options.iota}`;
  const where = Object.entries(options.where).map(([name, values]) => `${name} = ${values.join(" or ")}`);
  return [options.method, ...questionFacts(options), levels !== "levels 0.5" && levels, options.transform !== "none" && options.transform, ...where, dataset_name].filter(Boolean).join(" · ");
}

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function progressBar({ progress, state, estimate }) {
  const text = progress.waiting_for ? `Waiting for ${progress.waiting_for}` : (progress.stage ?? state);
  const time = progress.seconds_left ? `, about ${duration(progress.seconds_left)} left` : estimate ? `, roughly ${duration(estimate.seconds)} in all` : "";
  return h("label", {}, h("progress", { value: progress.fraction }), h("small", {}, `${text}, ${Math.round(100 * progress.fraction)}%${time}`));
}

export const runAgain = (job) => h("a.button", { href: `#/datasets/${job.dataset}?from=${job.id}`, "data-key": `again ${job.id}` }, "Run again with changes");

export function cancelButton(job, me, problem) {
  const onclick = attempt(problem, () => api.post(`jobs/${job.id}/cancel`));
  return api.isUnfinished(job) && job.owner === me.name && h("button", { onclick, "data-key": `cancel ${job.id}` }, "Cancel");
}

async function overlap(jobs) {
  if (jobs.length < 2) return h("p.soft", {}, "Tick two or more finished jobs to see how many selected features they share.");
  const { labels, counts } = await api.get("overlap", { job: jobs.map((job) => job.id) });
  const name = (label) => {
    const job = jobs.find((one) => label.startsWith(one.id));
    return `${job.options.method}: ${label.slice(job.id.length + 2) || jobTitle(job)}`;
  };
  const letter = (i) => (i < 26 ? String.fromCharCode(65 + i) : String(i + 1));
  const columns = [["Job", (i) => `${letter(i)} · ${name(labels[i])}`], ...labels.map((_, j) => [letter(j), (i) => whole(counts[i][j]), true])];
  return table("Selected features in common", columns, [...labels.keys()]);
}

export async function jobsView(page, { me }) {
  const [list, shared, problem, ticked] = [h("div.stack"), h("div"), h("div.slot"), new Map()];
  const showOverlap = latest(shared, () => overlap([...ticked.values()]));

  function item(job) {
    const onchange = (event) => {
      if (event.target.checked) ticked.set(job.id, job);
      else ticked.delete(job.id);
      fill(shared, loading("Comparing…"));
      showOverlap();
    };
    const box = { type: "checkbox", checked: ticked.has(job.id), disabled: job.state !== "succeeded", onchange };
    const facts = [jobFacts(job), when(job.created_at), job.owner !== me.name && `shared by ${job.owner}`].filter(Boolean).join(" · ");
    const link = h("a", { href: `#/jobs/${job.id}`, "data-key": job.id }, jobTitle(job));
    return h("li.row", {},
      h("input", { ...box, "aria-label": `Compare ${jobTitle(job)}`, "data-key": `tick ${job.id}` }),
      h("div.about", {}, h("p", {}, link), h("p", {}, h("small", {}, facts)), api.isUnfinished(job) && progressBar(job)),
      badge(job.state), cancelButton(job, me, problem) || runAgain(job));
  }

  let [offset, isLive] = [0, false];
  const show = latest(list, async (from = offset) => {
    const { items, total } = await api.get("jobs", { kind: "screen", offset: (offset = from), limit: PAGE_SIZE });
    isLive = items.some(api.isUnfinished);
    if (!total) return h("p.soft", {}, "None yet. ", h("a", { href: "#/datasets" }, "Choose a dataset"), " to start one.");
    return [h("ul.items", {}, items.map(item)), pager(offset, PAGE_SIZE, total, show)];
  });
  await Promise.all([show(), showOverlap()]);
  fill(page, h("h1", {}, "Jobs"), problem, card(null, list), card("Overlap", shared));
  for (;;) {
    await api.pause(page, 1000);
    if (isLive) await show();
  }
}
