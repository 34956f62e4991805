// What only the owner of a dataset or job can do with it.

import * as api from "./api.js";
import { attempt, choice, field, fill, h } from "./dom.js";

const SHARING = {
  jobs: "That shows the dataset's name and sample ids too.",
  datasets: "Unsharing cancels others' jobs on it.",
};

/** The dataset's view starts these by itself, so they must not stand in the way of deleting it. */
async function stopReports(dataset, me) {
  const { items } = await api.get("jobs", { dataset: dataset.id });
  const ours = items.filter((job) => ["pca", "outliers"].includes(job.kind) && job.owner === me.name && api.isUnfinished(job));
  await Promise.all(ours.map((job) => api.post(`jobs/${job.id}/cancel`)));
}

function readersForm(job, problem, onShare) {
  const [summary, input] = [h("summary"), h("input", { value: job.shared_with.join(", ") })];
  const show = () => fill(summary, job.shared_with.length ? `Shared with ${job.shared_with.join(", ")}` : "Share with some users");
  const onsubmit = attempt(problem, async () => {
    job.shared_with = (await api.patch(`jobs/${job.id}`, { shared_with: input.value.split(/[\s,]+/).filter(Boolean) })).shared_with;
    show();
    onShare();
  });
  const names = field("Users who may read it", input, "Their names on this server, with commas between.");
  return h("details", {}, show(), h("form.stack.tight", { onsubmit }, names, h("div", {}, h("button.small", {}, "Save"))));
}

export function ownerControls(collection, thing, me, problem, onShare = () => {}) {
  if (thing.owner !== me.name) return h("span.soft", {}, `Shared by ${thing.owner}`);
  const path = `${collection}/${thing.id}`;
  const onchange = attempt(problem, async ({ target }) => {
    try {
      thing.shared = (await api.patch(path, { shared: target.checked, shared_with: thing.shared_with })).shared;
      onShare();
    } finally {
      target.checked = thing.shared;
    }
  });
  const onclick = attempt(problem, async () => {
    if (!confirm(`Delete this ${collection.slice(0, -1)}? That cannot be undone.`)) return;
    if (collection === "datasets") await stopReports(thing, me);
    await api.remove(path);
    location.assign(`#/${collection}`);
  });
  const sharing = choice("checkbox", { checked: thing.shared, onchange }, "Share with the lab");
  return [h("div.sharing", {}, sharing, h("small", {}, SHARING[collection]), collection === "jobs" && readersForm(thing, problem, onShare)), h("button", { onclick }, "Delete")];
}
