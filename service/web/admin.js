// For admins: the queue, the disk, users, tokens, and who changed what.

import * as api from "./api.js";
import { attempt, card, choice, field, fill, h, latest, pager, size, table, warnings, when } from "./dom.js";
import { progressBar } from "./jobs.js";

const ALL = { limit: 10_000 };
const AUDIT_PAGE = 20;

export async function adminView(page, { me }) {
  const [queue, disk, users, tokens, audit, secret, problem] = ["div", "div.stack.tight", "div", "div", "div.stack.tight", "div.slot", "div.slot"].map((tag) => h(tag));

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

  const days = h("input", { type: "number", min: 1, max: 36_500 });
  const lifetime = () => ({ expires_in_days: days.value ? Number(days.value) : null });

  function userActions({ name, admin, revoked_at: isRevoked }) {
    const path = `users/${name}`;
    const newToken = action("New token", name, isRevoked && `Give ${name} access again?`, async () => reveal(await api.post("tokens", { user: name, ...lifetime() })));
    if (name === me.name) return [newToken];
    if (isRevoked) {
      return [
        newToken,
        action("Unshare data", name, `Make all datasets and jobs of ${name} private?`, () => api.post(`${path}/unshare`)),
        action("Delete data", name, `Delete all datasets and jobs of ${name}? That cannot be undone.`, () => api.remove(`${path}/data`)),
        action("Delete user", name, `Delete the user ${name}?`, () => api.remove(path)),
      ];
    }
    return [
      newToken,
      action(admin ? "Remove rights" : "Promote", name, admin ? `Take admin rights from ${name}?` : `Make ${name} an admin?`, () => api.patch(path, { admin: !admin })),
      action("Revoke", name, `End the access of ${name}, and stop their work? Their data stays.`, () => api.post(`${path}/revoke`)),
    ];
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
    ["Name", (user) => [user.name, user.admin && h("small", {}, " admin"), user.revoked_at && h("small", {}, " revoked")]],
    ["Disk used", (user) => size(user.disk_used), true],
    ["Disk limit, GB", (user) => limit(user, "max_disk", "Disk limit", 1e9)],
    ["Job limit", (user) => limit(user, "max_jobs", "Job limit", 1)],
    ["", (user) => userActions(user).map((button) => [button, " "])],
  ], (await api.get("users", ALL)).items));
  const showTokens = latest(tokens, async () => table("Tokens", [
    ["User", (token) => token.user], ["Id", (token) => token.id], ["Label", (token) => token.label], ["Made", (token) => when(token.created_at)],
    ["Last used", (token) => (token.last_used_at ? when(token.last_used_at) : "")],
    ["Expires", (token) => (token.expires_at ? when(token.expires_at) : "never")],
    ["", (token) => (token.revoked_at ? "revoked" : action("Revoke", `token ${token.id}`, `Revoke this token of ${token.user}?`, () => api.remove(`tokens/${token.id}`)))],
  ], (await api.get("tokens", ALL)).items));
  const showAudit = latest(audit, async (offset = 0) => {
    const { items, total } = await api.get("audit", { limit: AUDIT_PAGE, offset });
    const columns = [
      ["When", (entry) => when(entry.at)], ["Who", (entry) => entry.user], ["By", (entry) => [entry.via, entry.token_id].filter(Boolean).join(" ")],
      ["What", (entry) => `${entry.action} ${entry.subject} ${entry.target} ${entry.detail}`],
    ];
    return [table("Changes", columns, items), pager(offset, AUDIT_PAGE, total, showAudit)];
  });
  const refresh = () => Promise.all([showQueue(), showDisk(), showUsers(), showTokens(), showAudit()]);

  const [name, isAdmin] = [h("input", { required: true, maxlength: 64 }), choice("checkbox", {}, "Admin")];
  const onsubmit = attempt(problem, async ({ target }) => {
    reveal(await api.post("users", { name: name.value.trim(), admin: isAdmin.control.checked, ...lifetime() }));
    target.reset();
    await refresh();
  });
  if (!me.admin) throw new Error("Only an admin can see this.");
  await refresh();
  fill(page, h("h1", {}, "Admin"), problem, card("Queue", queue), card("Disk", disk),
    card("Users", h("div.row", {}, field("Days until new tokens expire", days, "Leave it empty for never.")), users,
      h("form.row.bottom", { onsubmit }, field("New user", name), isAdmin, h("button", {}, "Add")), secret),
    card("Tokens", tokens), card("Changes", audit));
  for (;;) {
    await api.pause(page, 2000);
    await showQueue();
  }
}
