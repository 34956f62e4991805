// The variables of a job, as they were understood.

import { counted, h, table } from "./dom.js";

const MOST_AT_EACH_END = 25;

export function variablesTable(rows) {
  const columns = [
    ["Variable", (row) => row.variable], ["Used as", (row) => h("div.wrapping", {}, `${row.role}, ${row.type}`)],
    ["Lost", (row) => counted(row.n_lost, "sample")], ["Values", (row) => h("div.wrapping", {}, row.values)],
    rows.some((row) => row.taken_as_missing) && ["Taken as missing", (row) => row.taken_as_missing],
  ];
  return rows.length > 0 && table("Variables used", columns.filter(Boolean), rows.filter((_, i) => i < MOST_AT_EACH_END || i >= rows.length - MOST_AT_EACH_END));
}
