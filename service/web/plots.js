// The plots, as SVG. The server thins the points, so there are never more than some thousands.

import { fill, fixed, h, setAttributes } from "./dom.js";

const [WIDTH, HEIGHT] = [360, 270];
const BOX = { left: 54, right: WIDTH - 10, top: 8, bottom: HEIGHT - 44 };
const [BLUE, ORANGE] = ["0 114 178", "213 94 0"];
const MOST_SAMPLES = 5000;

const svg = (tag, attributes, ...children) =>
  fill(setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes), children);
const text = (x, y, content, attributes = {}) => svg("text", { x, y, "text-anchor": "middle", ...attributes }, content);
const shortened = (label) => (label.length > 36 ? `${label.slice(0, 35)}…` : label);
const tickLabel = (value) =>
  value !== 0 && (Math.abs(value) >= 1e5 || Math.abs(value) < 1e-3) ? Number(value.toPrecision(3)).toExponential() : String(Number(value.toPrecision(10)));

/** A function from values to places, with round `ticks`. */
function scale(values, start, end, margin = 0.04) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const span = most - least || 1;
  const [low, high] = [least - margin * span, least + (1 + margin) * span];
  const power = 10 ** Math.floor(Math.log10(span / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => span / size <= 6.5) ?? 10 * power;
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 12) }, (_, i) => (first + i) * step);
  return Object.assign((value) => start + ((value - low) / (high - low)) * (end - start), { ticks });
}

function figure(title, caption, xLabel, yLabel, ...marks) {
  const labels = [
    text((BOX.left + BOX.right) / 2, HEIGHT - 8, shortened(xLabel), { class: "label" }),
    text(-(BOX.top + BOX.bottom) / 2, 12, shortened(yLabel), { class: "label", transform: "rotate(-90)" }),
  ];
  const drawing = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}: ${yLabel} against ${xLabel}` }, marks, labels);
  return h("figure", {}, h("figcaption", {}, title, h("small", {}, caption)), drawing);
}

function axes(xValues, yValues, margin) {
  const [x, y] = [scale(xValues, BOX.left, BOX.right, margin), scale(yValues, BOX.bottom, BOX.top)];
  const grid = [
    x.ticks.map((tick) => [svg("line", { class: "grid", x1: x(tick), x2: x(tick), y1: BOX.top, y2: BOX.bottom }), text(x(tick), BOX.bottom + 16, tickLabel(tick))]),
    y.ticks.map((tick) => [svg("line", { class: "grid", x1: BOX.left, x2: BOX.right, y1: y(tick), y2: y(tick) }), text(BOX.left - 5, y(tick) + 4, tickLabel(tick), { "text-anchor": "end" })]),
  ];
  return { x, y, grid };
}

export function volcanoPlot(points, onPick) {
  const { x, y, grid } = axes(points.flatMap((point) => [point.rho, -point.rho]), [0, ...points.map((point) => point.neg_log10_p)]);
  const dots = points.toReversed().map(({ feature, rho, neg_log10_p, selected }) => {
    const dot = svg("circle", { class: selected ? "chosen" : "other", cx: x(rho), cy: y(neg_log10_p), r: selected ? 3.4 : 2.2 });
    if (!feature) return dot;
    dot.classList.add("clickable");
    return fill(setAttributes(dot, { onclick: () => onPick(feature) }), svg("title", {}, feature));
  });
  return figure("Volcano plot", [h("span.mark", {}, "● "), "selected. Click a point to plot it."], "rho", "−log10 p", grid, dots);
}

export function qqPlot({ qq, inflation }) {
  const end = qq[0].expected;
  const { x, y, grid } = axes([0, end], [0, end, qq[0].observed]);
  const diagonal = svg("line", { class: "guide", x1: x(0), y1: y(0), x2: x(end), y2: y(end) });
  const dots = qq.map((point) => svg("circle", { class: "plain", cx: x(point.expected), cy: y(point.observed), r: 2.2 }));
  const verdict = inflation > 1.2 ? "many real effects, or a confounder." : "the bulk looks like chance.";
  return figure("QQ plot", `Inflation ${fixed(inflation, 2)}: ${verdict}`, "Expected −log10 p", "Observed −log10 p", grid, diagonal, dots);
}

export function histogram(counts) {
  const { x, y, grid } = axes([0, 1], [0, ...counts], 0.02);
  const [width, mean] = [1 / counts.length, counts.reduce((sum, count) => sum + count) / counts.length];
  const bars = counts.map((count, i) =>
    svg("rect", { class: "plain", x: x(i * width), y: y(count), width: x(width) - x(0) - 1, height: y(0) - y(count) }));
  const level = svg("line", { class: "guide", x1: x(0), x2: x(1), y1: y(mean), y2: y(mean) });
  return figure("P-values", "Flat if nothing matters. Gaps are normal for cc.", "p-value", "Features", grid, bars, level);
}

export function scatterPlot({ points, feature, response, covariates }) {
  const isAdjusted = points.some((point) => point.value_residual != null && point.response_residual != null);
  const [across, up, note] = isAdjusted ? ["value_residual", "response_residual", ", adjusted"] : ["value", "response", ""];
  const finite = points.filter((point) => Number.isFinite(point[across]) && Number.isFinite(point[up]));
  if (!finite.length) return h("p.soft", {}, "This feature has no finite values to plot.");
  const shown = finite.filter((_, i) => i % Math.ceil(finite.length / MOST_SAMPLES) === 0);
  const { x, y, grid } = axes(shown.map((point) => point[across]), shown.map((point) => point[up]));
  const dots = shown.map((point) => svg("circle", { class: "plain", cx: x(point[across]), cy: y(point[up]), r: 3 }, svg("title", {}, point.sample)));
  const count = shown.length < points.length ? `${shown.length} of ${points.length}` : points.length;
  const caption = `${count} samples${isAdjusted ? `, with ${covariates.join(", ")} taken out` : ""}.`;
  return figure("Scatter plot", caption, feature + note, response + note, grid, dots);
}

export function heatMap({ grid, covariates }) {
  if (grid.every((cell) => cell.rho == null)) return h("p.soft", {}, `This feature has the status ${grid[0].status}, so it has no rho.`);
  const levels = [...new Set(grid.map((cell) => cell.tau))];
  const [width, height] = [(BOX.right - BOX.left) / levels.length, (BOX.bottom - BOX.top) / levels.length];
  const [x, y] = [(level) => BOX.left + levels.indexOf(level) * width, (level) => BOX.bottom - (levels.indexOf(level) + 1) * height];
  const cells = grid.map(({ tau, iota, rho, ci_low, ci_high }) => {
    const colour = `rgb(${rho < 0 ? BLUE : ORANGE} / ${0.85 * Math.abs(rho ?? 0)})`;
    const isClear = ci_low > 0 || ci_high < 0;
    return svg("g", {},
      rho != null && svg("title", {}, `95% interval: ${fixed(ci_low, 2)} to ${fixed(ci_high, 2)}`),
      svg("rect", { x: x(iota), y: y(tau), width: width - 1, height: height - 1, fill: colour }),
      text(x(iota) + width / 2, y(tau) + height / 2 + 4, fixed(rho, 2), { class: "value", "font-weight": isClear ? 700 : 400 }));
  });
  const ticks = levels.map((level) => [
    text(x(level) + width / 2, BOX.bottom + 16, String(level)),
    text(BOX.left - 5, y(level) + height / 2 + 4, String(level), { "text-anchor": "end" }),
  ]);
  const title = `Copula ${covariates.length ? "partial " : ""}correlation by level`;
  return figure(title, "Bold where the 95% interval leaves out zero.", "Feature's level (iota)", "Response's level (tau)", cells, ticks);
}
