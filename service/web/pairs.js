// Jobs of pairs: their form, and their tables.
import * as api from "./api.js";
import { attempt, card, choice, counted, field, fill, fixed, h, latest, loading, pager, select, significant, table, whole } from "./dom.js";
import { stem } from "./naming.js";

const PAGE_SIZE = 25;
const DOWNLOADS = { by_response: "Responses (TSV)", table: "Kept pairs (TSV)", features: "Their features (TSV)" };

/** This dataset holds the features. `excluded` gives the samples that were left out on this page. */
export function pairsCard(features, excluded) {
  const [problem, body, covariates] = [h("div.slot"), h("div.stack"), h("div.stack.tight")];
  const number = (name, value, attributes) => h("input", { type: "number", name, value, step: "any", min: 0, ...attributes });
  const optional = (text) => (text === "" || text === null ? undefined : Number(text));
  const onsubmit = attempt(problem, async ({ target }) => {
    const form = new FormData(target);
    const numbers = Object.fromEntries(["window", "keep_p", "fdr", "min_maf"].map((name) => [name, optional(form.get(name))]));
    const job = await api.post("jobs/pairs", { ...numbers, features: features.id, responses: form.get("responses"), covariates: form.getAll("covariates"), exclude: excluded() });
    location.assign(`#/jobs/${job.id}`);
  });

  function offerCovariates(responses) {
    const { name, columns } = responses.columns.length ? responses : features;
    const boxes = columns.map((column) => choice("checkbox", { name: "covariates", value: column.name }, column.name));
    const tickAll = () => boxes.forEach((box) => (box.control.checked = true));
    fill(covariates, boxes.length > 0
      ? h("fieldset", {}, h("legend", {}, "Covariates ", h("small", {}, `from the sheet of ${name} `), h("button.small", { type: "button", onclick: tickAll }, "Tick all")), h("div.chips", {}, boxes))
      : h("small", {}, "Neither dataset has a sample sheet, so nothing can be adjusted for."));
  }

  const show = latest(body, async () => {
    const others = (await api.get("datasets", { limit: 1000 })).items.filter((one) => one.state === "ready" && one.id !== features.id);
    if (!others.length) return h("p.soft", {}, "Upload the responses, such as expression, as a dataset of their own first.");
    const onchange = ({ target }) => offerCovariates(others.find((one) => one.id === target.value));
    offerCovariates(others[0]);
    return h("form.stack", { onsubmit },
      field("Responses", select(others.map((one) => [one.id, `${one.name} (${whole(one.n_features)})`]), others[0].id, { name: "responses", onchange })),
      covariates,
      field("Window, in bases", number("window", features.counted_allele ? 1000000 : null, { step: 1 }), "Only features this near a response are tested. Empty tests all pairs."),
      h("div.row.halves", {}, field("Keep pairs up to p", number("keep_p", "1e-5", { max: 1, required: true })), field("FDR of the responses", number("fdr", 0.05, { max: 1, required: true }))),
      features.counted_allele && field("Least allele frequency", number("min_maf", 0, { max: 0.5 })),
      problem, h("div", {}, h("button.primary", {}, "Test the pairs")));
  });
  const ontoggle = ({ target }) => target.open && !body.firstChild && show();
  return card(null, h("details", { ontoggle }, h("summary", {}, "Test against every row of another dataset, as in QTL mapping"), body));
}

export function pairCards(job) {
  const [summary, responses, pairs, note] = [h("div.stack.tight"), h("div.stack", {}, loading("Loading…")), h("div.stack"), h("div.slot")];
  const page = (name, offset, response) => api.get(`jobs/${job.id}/pairs`, { table: name, offset, response, limit: PAGE_SIZE });
  const p = (title, name) => [title, (row) => significant(row[name]), true];

  const showPairs = latest(pairs, async (offset, response) => {
    const { items, total } = await page("table", offset, response);
    const columns = [
      ["Response", (row) => row.response], ["Feature", (row) => row.feature], p("p", "p_value"), p("Effect", "effect"), ["rho", (row) => fixed(row.rho, 3), true],
      ...(job.options.window == null ? [] : [["Distance", (row) => whole(row.distance), true]]),
    ];
    const all = response != null && h("button.link", { onclick: () => showPairs(0) }, "Show all");
    return [h("div.row", {}, h("h2", {}, `${counted(total, "kept pair")}${response == null ? "" : ` of ${response}`}`), all),
      total > 0 && table("Kept pairs", columns, items), pager(offset, PAGE_SIZE, total, (to) => showPairs(to, response))];
  });
  const open = async (response) => {
    await showPairs(0, response);
    pairs.scrollIntoView({ block: "nearest" });
  };
  const showResponses = latest(responses, async (offset) => {
    const { items, total, headline, description } = await page("by_response", offset);
    fill(summary, h("p.headline", {}, headline.replace("<=", "≤")), h("p.soft", {}, description));
    const name = (row) => [row.selected && h("span.mark", { role: "img", "aria-label": "selected" }, "● "), h("button.link", { onclick: () => open(row.response) }, row.response)];
    const columns = [
      ["Response", name], p("p", "p_value"), p("q", "q_value"), ["Best feature", (row) => (row.status === "ok" ? row.best_feature : `(${row.status})`)],
      p("Its p", "best_p"), ["Features", (row) => whole(row.n_features), true],
    ];
    return [table("Responses", columns, items), pager(offset, PAGE_SIZE, total, showResponses)];
  });
  showResponses(0);
  showPairs(0);

  const buttons = Object.entries(DOWNLOADS).map(([name, text]) =>
    h("button", { onclick: attempt(note, () => api.download(`jobs/${job.id}/pairs.tsv`, { table: name }, [stem(job.dataset_name), "pairs", name], "tsv")) }, text));
  const about = h("small", {}, h("span.mark", {}, "● "), "selected. Click a response for its pairs.");
  return { answer: card(null, summary), cards: [card(null, h("div.row", {}, h("h2", {}, "Responses"), about), responses), card(null, pairs), card("Download", h("div.row", {}, buttons), note)] };
}
