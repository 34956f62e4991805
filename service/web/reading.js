// The options of reading files, and offering those that a refusal names.

import { field, h, helpLink, select } from "./dom.js";

const READ_OPTIONS = {
  orientation: ["Orientation", "Which way round the matrix lies.", "features-in-rows", "samples-in-rows"],
  id_column: ["Sample ids", "The sheet's column of sample ids."],
  annotation_columns: ["Annotation columns", "How many columns stand between the ids and the values."],
  feature_id_column: ["Feature ids", "The matrix's column of feature ids."],
  sample_columns: ["Sample columns", "The matrix's columns of samples, with one * for the id: LFQ intensity *"],
  long_columns: ["Long table", "A long table's columns of sample, feature and value, separated by commas."],
  keep_summary_rows: ["Summary rows", "Keep rows such as Total, headings and decoys.", "true"],
  missing_values: ["Missing values", "More spellings of a missing value, separated by commas."],
  matrix_missing_values: ["Missing in the matrix", "The same for the matrix alone, such as 0 in proteomics."],
  sheet_missing_values: ["Missing in the sheet", "The same for the sample sheet alone, such as -9 or 999."],
  not_missing: ["Not missing", "Words to keep as they are, such as the genotype Null."],
  sheet_columns: ["Phenotype columns", "With samples in rows, the columns that describe them, separated by commas."],
  header_row: ["Matrix header", "The line of the matrix's header, counting from 1."],
  samples_header_row: ["Sheet header", "The line of the sample sheet's header."],
  count_column: ["Column of counts", "In a zip with a file for each sample, the name or number of their column of counts."],
  decimal: ["Decimal mark", "As in 1.5 or in 1,5.", "point", "comma"],
  delimiter: ["Separator", "What separates the matrix's cells.", "tab", "comma", "semicolon", "pipe", "space"],
  encoding: ["Text encoding", "Of text that is not Unicode, such as cp1251."],
  layer: ["Layer", "The AnnData layer, or raw. For a VCF, GT or DS."],
  worksheet: ["Matrix worksheet", "The matrix's worksheet in an Excel file."],
  samples_worksheet: ["Sheet worksheet", "The sample sheet's worksheet."],
};
const LIST_OPTIONS = ["long_columns", "missing_values", "matrix_missing_values", "sheet_missing_values", "not_missing", "sheet_columns"];

export const SHEET_OPTIONS = ["id_column", "samples_worksheet", "samples_header_row", "missing_values", "sheet_missing_values", "not_missing", "decimal", "encoding"];

/** Fields for the options, with their `values`. Those that an `error` names come first, and the rest are folded away. */
export function readingFields(values = {}, error = "", names = Object.keys(READ_OPTIONS)) {
  const fieldFor = (name) => {
    const [[title, help, ...choices], value] = [READ_OPTIONS[name], String(values[name] ?? "")];
    const control = choices.length ? select([["", "automatic"], ...choices.map((one) => [one, one === "true" ? "keep" : one.replaceAll("-", " ")])], value, { name }) : h("input", { name, value });
    // A refusal calls the option by its keyword.
    return field(title, control, [help, named.includes(name) && [" This is ", h("code", {}, name), "."]]);
  };
  const named = names.filter((name) => new RegExp(`\`${name}[\`=]`).test(error));
  const others = h("div.stack", {}, h("small", {}, "Most files need none of these. ", helpLink("files", "Help with files")), h("div.columns", {}, names.filter((name) => !named.includes(name)).map(fieldFor)));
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
