// Signing in, and choosing the view from the address.

import { adminView } from "./admin.js";
import * as api from "./api.js";
import { datasetView } from "./dataset.js";
import { datasetsView } from "./datasets.js";
import { attempt, card, choice, failure, field, fill, h, helpLink, loading } from "./dom.js";
import { jobView } from "./job.js";
import { jobsView } from "./jobs.js";

const main = document.querySelector("main");
const nav = document.querySelector("nav");

function signInView(reason) {
  const problem = h("div.slot", {}, reason && failure(reason));
  const input = h("input", { type: "password", required: true, autocomplete: "current-password", pattern: "[ -~]+" });
  const remember = choice("checkbox", {}, "Stay signed in on this computer");
  const onsubmit = attempt(problem, async () => {
    await api.checkToken(input.value.trim());
    api.keepToken(input.value.trim(), remember.control.checked);
    route();
  });
  const about = h("p.soft", {}, "Find the genes that go with a phenotype, despite outliers, ties, gaps and confounders.");
  const token = field("Token", input, "Whoever runs this server gives you one.");
  fill(nav);
  fill(main, h("form.card.narrow", { onsubmit }, h("h1", {}, "Sign in"), about, token, remember, problem, h("button.primary", {}, "Sign in")));
  input.focus();
}

function showNavigation(section, me) {
  const link = (name, text) => h("a", { href: `#/${name}`, "aria-current": name === section && "page" }, text);
  const signOut = api.token() && h("button.link", { onclick: api.signOut }, "Sign out");
  fill(nav, link("datasets", "Data"), link("jobs", "Jobs"), me.admin && link("admin", "Admin"), helpLink("start"), h("span.push"), h("span.soft", {}, me.name), signOut);
}

async function route() {
  if (!api.token() && !api.hasProxy) return signInView();
  const [path, search] = location.hash.slice(2).split("?");
  const [first, id] = path.split("/");
  const section = ["jobs", "admin"].includes(first) ? first : "datasets";
  const view = { jobs: id ? jobView : jobsView, datasets: id ? datasetView : datasetsView, admin: adminView }[section];
  // Each view has an element of its own, so one that answers late draws into nothing.
  const page = h("div.stack", {}, loading("Loading…"));
  fill(main, page);
  main.focus({ preventScroll: true });
  document.title = `${{ jobs: "Jobs", admin: "Admin", datasets: "Data" }[section]} · cpcscreen`;
  let me;
  try {
    me = await api.get("me");
    if (page.isConnected) showNavigation(section, me);
    await view(page, { id: id && encodeURIComponent(id), query: new URLSearchParams(search), me });
  } catch (error) {
    if (!me && !api.token() && page.isConnected && [401, 403].includes(error.status)) return signInView(error.message);
    fill(page, card("This cannot be shown", failure(error.message), h("div.row", {}, h("button", { onclick: route }, "Try again"))));
  }
}

addEventListener("hashchange", route);
route();
