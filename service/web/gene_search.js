// Finding a gene of a dataset by its id or annotations.

import * as api from "./api.js";
import { debounced, h, latest } from "./dom.js";

export function geneSearch(dataset, label, onPick) {
  const found = h("div.row.slot", { "aria-live": "polite" });
  const search = latest(found, async (text) => {
    if (!text) return null;
    const { items, total } = await api.get(`datasets/${dataset.id}/features`, { search: text, limit: 8 });
    const buttons = items.map(({ feature, ...notes }) => {
      const note = Object.values(notes).find((one) => one.toLowerCase().includes(text.toLowerCase())) ?? Object.values(notes)[0];
      return h("button", { type: "button", onclick: () => pick(feature) }, feature, note && h("small", {}, ` ${note.slice(0, 30)}`));
    });
    return [buttons, total === 0 && h("small", {}, "No gene matches."), total > items.length && h("small", {}, `and ${total - items.length} more`)];
  });
  const pick = (feature) => {
    input.value = "";
    input.focus();
    search("");
    onPick(feature);
  };
  const onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    found.querySelector("button")?.focus();
  };
  const oninput = debounced(() => search(input.value.trim()));
  const input = h("input", { type: "search", placeholder: `${label}…`, "aria-label": label, "data-key": label, oninput, onkeydown });
  return [input, found];
}
