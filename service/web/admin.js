// For admins: the queue, the disk, users and tokens.

import * as api from "./api.js";
import { attempt, card, choice, field, fill, h, latest, size, table, warnings, when } from "./dom.js";
import { progressBar } from "./jobs.js";

const ALL = { limit: 10_000 };

export async function adminView(page, { me }) {
  const [queue, disk, users, tokens, secret, problem] = ["div", "div.stack.tight", "div", "div", "div.slot", "div.slot"].map((tag) => h(tag));

  function action(text, key, question, task) {
    const onclick = attempt(problem, async () => {
      if (question && !confirm(question)) return;
      await task();
      await refresh();
    });
    return h("button.small", { onclick, "data-key": `${text} ${key}`, "aria-label": `${text}: ${key}` }, text);
  }

  function reveal({ user, token }) {
    fill(secret, h("div.notice", {}, field(`The token of ${user}`, h("input", { readonly: true, value: token }), "Pass it on now. It is not shown again.")));
    secret.querySelector("input").select();
    secret.scrollIntoView({ block: "nearest" });
  }

  function limit(user, name, label, unit) {
    const onchange = attempt(problem, ({ target }) => api.patch(`users/${user.name}`, { [name]: target.value === "" ? null : Math.round(target.value * unit) }));
    return h("input.limit", { type: "number", min: 0, step: "any", value: user[name] / unit, onchange, "aria-label": `${label} of ${user.name}` });
  }

  const showQueue = latest(queue, async () => {
    const { items } = await api.get("work", { limit: 200 });
    const cancel = (work) => action("Cancel", `${work.kind} ${work.id}`, `Cancel this work of ${work.owner}?`, () => api.post(`work/${work.id}/cancel`));
    const columns = [["Owner", (work) => work.owner], ["Kind", (work) => work.kind], ["Since", (work) => when(work.created_at)], ["Progress", progressBar], ["Disk", (work) => size(work.bytes), true], ["", cancel]];
    return items.length ? table("Unfinished work", columns, items) : h("p.soft", {}, "Nothing is waiting or running.");
  });
  const showDisk = latest(disk, async () => {
    const { free, total, warning } = await api.get("disk");
    return [h("progress", { value: 1 - free / total, "aria-label": "Disk in use" }), h("p", {}, `${size(free)} of ${size(total)} are free.`), warnings(warning ? [warning] : [])];
  });
  const showUsers = latest(users, async () => table("Users", [
    ["Name", (user) => [user.name, user.admin && h("small", {}, " admin")]],
    ["Disk used", (user) => size(user.disk_used), true],
    ["Disk limit, GB", (user) => limit(user, "max_disk", "Disk limit", 1e9)],
    ["Job limit", (user) => limit(user, "max_jobs", "Job limit", 1)],
    ["", (user) => [
      action("New token", user.name, null, async () => reveal(await api.post("tokens", { user: user.name }))), " ",
      user.name !== me.name && action("Revoke", user.name, `Revoke all tokens of ${user.name}, and cancel their jobs? Their data stays.`, () => api.post(`users/${user.name}/revoke`)),
    ]],
  ], (await api.get("users", ALL)).items));
  const showTokens = latest(tokens, async () => table("Tokens", [
    ["User", (token) => token.user], ["Id", (token) => token.id], ["Label", (token) => token.label], ["Made", (token) => when(token.created_at)],
    ["", (token) => (token.revoked_at ? "revoked" : action("Revoke", `token ${token.id}`, `Revoke this token of ${token.user}?`, () => api.remove(`tokens/${token.id}`)))],
  ], (await api.get("tokens", ALL)).items));
  const refresh = () => Promise.all([showQueue(), showDisk(), showUsers(), showTokens()]);

  const [name, isAdmin] = [h("input", { required: true, maxlength: 64 }), choice("checkbox", {}, "Admin")];
  const onsubmit = attempt(problem, async ({ target }) => {
    reveal(await api.post("users", { name: name.value.trim(), admin: isAdmin.control.checked }));
    target.reset();
    await refresh();
  });
  if (!me.admin) throw new Error("Only an admin can see this.");
  await refresh();
  fill(page, h("h1", {}, "Admin"), problem, card("Queue", queue), card("Disk", disk),
    card("Users", users, h("form.row.bottom", { onsubmit }, field("New user", name), isAdmin, h("button", {}, "Add")), secret), card("Tokens", tokens));
  for (;;) {
    await api.pause(page, 2000);
    await showQueue();
  }
}
