// The options of reading files, and offering those that a refusal names.

import { field, h, select } from "./dom.js";

const READ_OPTIONS = {
  orientation: ["Which way round the matrix lies.", "features-in-rows", "samples-in-rows"],
  id_column: ["The sheet's column of sample ids."],
  annotation_columns: ["How many columns stand between the ids and the values."],
  feature_id_column: ["The matrix's column of feature ids."],
  sample_columns: ["The matrix's columns of samples, with one * for the id: LFQ intensity *"],
  long_columns: ["A long table's columns of sample, feature and value, separated by commas."],
  keep_summary_rows: ["Keep rows such as Total, headings and decoys.", "true"],
  missing_values: ["More spellings of a missing value, separated by commas."],
  matrix_missing_values: ["The same for the matrix alone, such as 0 in proteomics."],
  sheet_missing_values: ["The same for the sample sheet alone, such as -9 or 999."],
  not_missing: ["Words to keep as they are, such as the genotype Null."],
  sheet_columns: ["With samples in rows, the columns that describe them, separated by commas."],
  header_row: ["The line of the matrix's header, counting from 1."],
  samples_header_row: ["The line of the sample sheet's header."],
  count_column: ["In a zip with a file for each sample, the name or number of their column of counts."],
  decimal: ["The decimal mark.", "point", "comma"],
  delimiter: ["What separates the matrix's cells.", "tab", "comma", "semicolon", "pipe", "space"],
  encoding: ["Of text that is not Unicode, such as cp1251."],
  layer: ["The AnnData layer, or raw. For a VCF, GT or DS."],
  worksheet: ["The matrix's worksheet in an Excel file."],
  samples_worksheet: ["The sample sheet's worksheet."],
};
const LIST_OPTIONS = ["long_columns", "missing_values", "matrix_missing_values", "sheet_missing_values", "not_missing", "sheet_columns"];

export const SHEET_OPTIONS = ["id_column", "samples_worksheet", "samples_header_row", "missing_values", "sheet_missing_values", "not_missing", "decimal", "encoding"];

/** Fields for the options, with their `values`. Those that an `error` names come first, and the rest are folded away. */
export function readingFields(values = {}, error = "", names = Object.keys(READ_OPTIONS)) {
  const fieldFor = (name) => {
    const [[help, ...choices], value] = [READ_OPTIONS[name], String(values[name] ?? "")];
    return field(name, choices.length ? select([["", "automatic"], ...choices.map((one) => [one, one])], value, { name }) : h("input", { name, value }), help);
  };
  const named = names.filter((name) => new RegExp(`\`${name}[\`=]`).test(error));
  const others = h("div.columns", {}, names.filter((name) => !named.includes(name)).map(fieldFor));
  return [named.length > 0 && h("div.columns", {}, named.map(fieldFor)), h("details", {}, h("summary", {}, named.length ? "Other reading options" : "Reading options"), others)];
}

/** A form's data, with a field for each item of a list. */
export function withLists(form) {
  const data = new FormData(form);
  for (const name of LIST_OPTIONS.filter((one) => data.has(one))) {
    const items = data.get(name).split(",");
    data.delete(name);
    for (const item of items) data.append(name, item.trim());
  }
  return data;
}

/** The same as JSON. */
export function readOptions(form) {
  const data = withLists(form);
  const given = Object.keys(READ_OPTIONS).map((name) => [name, data.getAll(name).filter(Boolean)]).filter(([, items]) => items.length);
  return Object.fromEntries(given.map(([name, items]) => [name, LIST_OPTIONS.includes(name) ? items : items[0]]));
}
