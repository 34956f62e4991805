// The variables of a job, as they were understood.

import { h, table, whole } from "./dom.js";

const MOST_AT_EACH_END = 25;

export function variablesTable(rows) {
  const columns = [
    ["Variable", (row) => row.variable], ["Role", (row) => row.role], ["Type", (row) => row.type],
    ["Values", (row) => h("div.wrapping", {}, row.values)], ["Samples lost", (row) => whole(row.n_lost), true],
    rows.some((row) => row.taken_as_missing) && ["Taken as missing", (row) => row.taken_as_missing],
  ];
  return rows.length > 0 && table("Variables used", columns.filter(Boolean), rows.filter((_, i) => i < MOST_AT_EACH_END || i >= rows.length - MOST_AT_EACH_END));
}
