// A dataset's samples: their principal components, spread, gaps and outliers.

import * as api from "./api.js";
import { attempt, card, choice, failure, field, fill, h, latest, loading, select, table, toggled, warnings, whole } from "./dom.js";
import { figure } from "./figure.js";
import { progressBar } from "./jobs.js";
import { stem } from "./naming.js";

// With more values than this, a visit alone starts no job.
const MOST_VALUES_UNASKED = 3e8;
const MOST_FOLLOWED = 4;

const isSame = (ids, others) => JSON.stringify(ids.toSorted()) === JSON.stringify(others.toSorted());

/** The finished job of this kind, which is started if there is none. `draw` gives what is shown of it. */
function fromReport(dataset, kind, { transform, exclude }, draw) {
  const place = h("div.stack.tight", {}, loading("Looking at the samples…"));
  const show = latest(place, async (isAsked) => {
    const { items } = await api.get("jobs", { dataset: dataset.id, kind });
    const fits = (job) => job.options.transform === transform && isSame(job.options.exclude ?? [], exclude) && (kind !== "pca" || job.sheet === dataset.sheet);
    const earlier = items.find((job) => fits(job) && !["failed", "cancelled"].includes(job.state));
    if (!earlier && !isAsked && dataset.n_features * dataset.n_samples > MOST_VALUES_UNASKED) {
      return h("div", {}, h("button", { onclick: attempt(place, () => show(true)) }, "Compute it"), h("small", {}, " This reads the whole matrix."));
    }
    const { id } = earlier ?? (await api.post(`jobs/${kind}`, { dataset: dataset.id, transform, exclude }));
    const job = await api.follow(`jobs/${id}`, place, (now) => fill(place, progressBar(now)));
    return job.state === "succeeded" ? draw(job) : failure(job.error ?? "It was cancelled.");
  });
  show(false);
  return place;
}

function followed({ components, associations }, colourBy, adjustFor) {
  const cell = (row) => {
    const links = associations.filter((one) => one.component === row.component).slice(0, MOST_FOLLOWED);
    return h("div.wrapping", {}, links.map(({ column, share }) => h("span.link-pair", {},
      h("button.link", { onclick: () => colourBy(column, row.component), title: "Colour by it" }, column), ` ${Math.round(100 * share)}% `,
      h("button.small", { onclick: () => adjustFor(column), "aria-label": `Adjust for ${column}` }, "Adjust"))));
  };
  const shown = components.filter((row, i) => i < 2 || row.follows);
  const columns = [["Component", (row) => `${row.component}, ${(100 * row.variance_share).toFixed(1)}%`], ["Follows", (row) => (row.follows ? cell(row) : "no column")]];
  const advice = "The percentage is how much of the component a column explains. Adjust for a batch or a site, but not for what you want to study.";
  return [table("What the components follow", columns, shown), h("small", {}, advice)];
}

function leftOut({ exclude }, change) {
  const boxes = exclude.map((id) => choice("checkbox", { checked: true, onchange: () => change({ exclude: toggled(exclude, id, false) }) }, id));
  return boxes.length > 0 && h("fieldset", {}, h("legend", {}, "Samples left out ", h("small", {}, "untick one to take it back")), h("div.chips", {}, boxes));
}

/** `change` changes the form's options. `look` keeps the colours and the components from one such card to the next. */
export function samplesCard(dataset, options, change, adjustFor, look) {
  const { transform, exclude } = options;
  const pointing = { onPick: (id) => change({ exclude: [...exclude, id] }), action: "Click to leave it out" };
  return card("The samples", leftOut(options, change), fromReport(dataset, "pca", options, async (job) => {
    const report = await api.get(`jobs/${job.id}/report`, { limit: 300 });
    const [map, spread] = ["Principal components", "Spread and gaps"].map((title) => figure(title, `jobs/${job.id}/sample-figure`, pointing));
    const names = report.components.map((row) => row.component);
    const pairs = names.slice(1).map((name, i) => [String(i + 2), `PC1 and ${name}`]);
    const draw = () => {
      Object.assign(look, { colour: colour.value, pair: pair.value });
      map.show({ y: pair.value || 1, colour: colour.value || null }, [stem(dataset.name), "pca", colour.value]);
    };
    const colour = select([["", "Nothing"], ...dataset.columns.map(({ name }) => [name, name])], look.colour ?? report.associations[0]?.column, { onchange: draw });
    const pair = select(pairs, look.pair ?? "2", { onchange: draw });
    const colourBy = (column, component) => {
      colour.value = column;
      if (component !== "PC1") pair.value = component.slice(2);
      draw();
    };
    draw();
    spread.show({ kind: "spread" }, [stem(dataset.name), "samples"]);
    return h("div.stack", {}, map.element, h("small", {}, "Point at a sample for its name. Click it to leave it out of these figures and the screen."), h("div.row.halves", {}, field("Colour by", colour), field("Components", pair)),
      transform !== "none" && h("small", {}, `These are after the transform ${transform}, as chosen under Values.`),
      followed(report, colourBy, adjustFor), warnings(report.warnings), spread.element);
  }));
}

export function outliersCard(dataset, options) {
  return card("Outliers", fromReport(dataset, "outliers", options, async (job) => {
    const report = await api.get(`jobs/${job.id}/report`, { limit: 3 });
    const most = (rows, key) => rows.filter((row) => row.outliers).map((row) => `${row[key]} (${whole(row.outliers)})`).join(", ");
    return [
      report.n_assessable > 0 && h("p", {}, h("b", {}, `${Math.round(100 * report.share_affected)}% of the features have an outlier`),
        ` (${whole(report.n_affected)} of ${whole(report.n_assessable)}). Outliers can mislead a linear model, but not the copula methods.`),
      report.n_affected > 0 && h("p.soft", {}, `Samples with the most: ${most(report.samples, "sample")}.`),
      report.n_affected > 0 && h("p.soft", {}, `Features with the most: ${most(report.features, "feature")}.`),
      report.warnings.map((text) => h("p.soft", {}, text)),
    ];
  }));
}
