// The list of jobs.

import * as api from "./api.js";
import { attempt, badge, card, duration, fill, h, latest, loading, pager, when } from "./dom.js";
import { jobFacts, jobTitle } from "./naming.js";
import { overlap } from "./overlap.js";

const PAGE_SIZE = 20;

export function progressBar({ progress, state, estimate }) {
  const text = progress.waiting_for ? `Waiting for ${progress.waiting_for}` : (progress.stage ?? state);
  const time = progress.seconds_left ? `, about ${duration(progress.seconds_left)} left` : estimate ? `, roughly ${duration(estimate.seconds)} in all` : "";
  return h("label", {}, h("progress", { value: progress.fraction }), h("small", {}, `${text}, ${Math.round(100 * progress.fraction)}%${time}`));
}

export const runAgain = (job) =>
  job.kind === "screen" && job.dataset_access !== "none" && h("a.button", { href: `#/datasets/${job.dataset}?from=${job.id}`, "data-key": `again ${job.id}` }, "Run again with changes");

export function cancelButton(job, me, problem) {
  const onclick = attempt(problem, () => api.post(`jobs/${job.id}/cancel`));
  return api.isUnfinished(job) && job.owner === me.name && h("button", { onclick, "data-key": `cancel ${job.id}` }, "Cancel");
}

export async function jobsView(page, { me }) {
  const [shared, problem, ticked] = [h("div"), h("div.slot"), new Map()];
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
      job.kind === "screen" && h("input", { ...box, "aria-label": `Compare ${jobTitle(job)}, ${jobFacts(job)}`, "data-key": `tick ${job.id}` }),
      h("div.about", {}, h("p", {}, link), h("p", {}, h("small", {}, facts)), api.isUnfinished(job) && progressBar(job)),
      badge(job.state), cancelButton(job, me, problem) || runAgain(job));
  }

  function listOf(kind, title, whenEmpty) {
    const list = { place: h("div.stack"), offset: 0, isLive: false };
    list.show = latest(list.place, async (from = list.offset) => {
      const { items, total } = await api.get("jobs", { kind, offset: (list.offset = from), limit: PAGE_SIZE });
      list.isLive = items.some(api.isUnfinished);
      return total ? card(title, h("ul.items", {}, items.map(item)), pager(from, PAGE_SIZE, total, list.show)) : whenEmpty;
    });
    return list;
  }
  const none = card(null, h("p.soft", {}, "None yet. ", h("a", { href: "#/datasets" }, "Choose a dataset"), " to start a screen."));
  const lists = [listOf("screen", null, none), listOf("pairs", "Pairs", null)];
  await Promise.all([...lists.map((list) => list.show()), showOverlap()]);
  fill(page, h("h1", {}, "Jobs"), problem, lists.map((list) => list.place), card("Overlap and replication", shared));
  for (;;) {
    await api.pause(page, 1000);
    for (const list of lists) if (list.isLive) await list.show();
  }
}
