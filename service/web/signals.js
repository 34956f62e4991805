// The signals of a joint screen, each with the genes that could stand in for its lead.

import * as api from "./api.js";
import { card, h, latest, loading, table, whole } from "./dom.js";

const MOST_SHOWN = 8;

export function signalsCard(job, openGene, onRows) {
  const body = h("div.stack", {}, loading("Loading…"));
  const show = latest(body, async (response, symbol) => {
    const { items } = await api.get(`jobs/${job.id}/signals`, { response, limit: 10000 });
    if (!items.length) return h("p.soft", {}, "None was found.");
    onRows(items);
    const gene = (row) => h("span", {},
      h("button.link", { onclick: () => openGene(row.feature), title: row.feature }, row[symbol] || row.feature),
      h("small", {}, ` ${row.weight < 0.005 ? "<1" : Math.round(100 * row.weight)}%`));
    const others = ([, ...rest]) => h("div.members", {}, rest.length ? rest.slice(0, MOST_SHOWN).map(gene) : h("span.soft", {}, "None"),
      rest.length > MOST_SHOWN && h("small", {}, `and ${whole(rest.length - MOST_SHOWN)} more, in the table's downloads`));
    const signals = [...new Set(items.map((row) => row.signal))].map((signal) => items.filter((row) => row.signal === signal));
    return table("Signals", [["Signal", ([lead]) => lead.signal, true], ["Lead", ([lead]) => gene(lead)], ["Stand-ins", others]], signals);
  });
  const about = h("small", {}, "Each signal holds a gene that matters given the other signals. The data cannot tell a lead from its stand-ins, and each has its share of the evidence.");
  return { element: card("Signals", body, about), show };
}
