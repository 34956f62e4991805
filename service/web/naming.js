// What jobs and their files are called.

const USUAL = { transform: "none", missing: "pairwise", ties: "split", test: "score", confounders: "spearman", min_nonzero: 0, correction: null, feature_scores: null, min_maf: 0 };
export const RULES = ["fdr", "top", "min_rho", "false_positives"];

/** Jobs of release 0.1.0 lack the later options. */
function question({ response, contrast = [], each_group, event, event_value }) {
  const names = response.length > 3 ? `${response[0]} and ${response.length - 1} other responses` : response.join(", ");
  if (contrast.length) return `${names}: ${contrast[0]} against ${contrast[1] ?? "the rest"}`;
  if (event) return `Survival: ${names} until ${event}${event_value == null ? "" : ` = ${event_value}`}`;
  return each_group ? `Markers of each ${names}` : names;
}

export function jobTitle({ options, kind }) {
  if (kind === "pairs") return options.window == null ? "All pairs" : `Pairs within ${options.window.toLocaleString("en-US")} bases`;
  const covariates = options.covariates.length ? `, adjusted for ${options.covariates.join(", ")}` : "";
  return `${question(options)}${options.interaction ? ` × ${options.interaction}` : ""}${options.subject ? `, by ${options.subject}` : ""}${covariates}`;
}

/** All that the title leaves out, so that no two different jobs read alike. */
export function jobFacts({ options, dataset_name, sheet, kind }) {
  const without = options.exclude?.length > 0 && `without ${options.exclude.length > 3 ? `${options.exclude.length} samples` : options.exclude.join(", ")}`;
  if (kind === "pairs") {
    return [`FDR ${options.fdr}`, `kept up to p = ${options.keep_p}`, options.min_maf > 0 && `min_maf ${options.min_maf}`, `covariates: ${options.covariates.length}`, without, dataset_name].filter(Boolean).join(" · ");
  }
  const levels = String(options.tau) === String(options.iota) ? `levels ${options.tau.join(", ")}` : `tau ${options.tau}, iota ${options.iota}`;
  const where = Object.entries(options.where).map(([name, values]) => `${name} = ${values.length > 6 ? `one of ${values.length} values` : values.join(" or ")}`);
  const unusual = Object.entries(USUAL).filter(([name, usual]) => (options[name] ?? usual) !== usual).map(([name]) => `${name} ${options[name]}`);
  const forms = [["smooth", "curved in"], ["categorical", "as groups:"]].filter(([name]) => options[name].length).map(([name, words]) => `${words} ${options[name].join(", ")}`);
  const rule = RULES.filter((name) => options[name] != null).map((name) => `${name === "fdr" ? "FDR" : name} ${options[name]}`);
  return [options.method, ...rule, options.min_effect > 0 && `effect ≥ ${options.min_effect}`, levels !== "levels 0.5" && levels, ...unusual, ...forms, ...where, without, dataset_name, sheet > 0 && `sheet ${sheet + 1}`].filter(Boolean).join(" · ");
}

export const stem = (name) => name.replace(/(\.[a-z0-9]{2,7})+$/i, "").slice(0, 30);

/** The parts of a file's name. With a `response`, the file is of that ranking alone. */
export function fileName({ options, dataset_name }, response) {
  const isOneOfMany = response != null && (options.each_group || options.response.length > 1);
  return [stem(dataset_name), isOneOfMany ? response : question(options), options.interaction && `x ${options.interaction}`, options.covariates.length > 0 && "adj", options.method];
}

const ruleKey = (job) => `cpcscreen-rule-${job.id}`;

/** The rule under which this browser last showed a job, as `fdr=0.1&min_effect=1`, or nothing. */
export const lastRule = (job) => localStorage.getItem(ruleKey(job)) ?? "";
export const keepRule = (job, [name, value], leastEffect) =>
  localStorage.setItem(ruleKey(job), new URLSearchParams({ [name]: value, ...(leastEffect !== null && { min_effect: leastEffect }) }));

export function withLastRule(job) {
  const given = [...new URLSearchParams(lastRule(job))].map(([name, value]) => [name, Number(value)]);
  return { ...job.options, ...Object.fromEntries([...(given.length ? RULES.map((name) => [name, null]) : []), ...given]) };
}
