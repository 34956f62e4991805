// Pointing at the marks of a figure, with the mouse or with the arrow keys. They are too many to be elements.

import { fill, h } from "./dom.js";

// In pixels.
const REACH = 14;
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

/** A layer to lay over the image. `marks` are [id, x, y], with the place as shares of its size. */
export function pointer(title, { marks, names }, { onPick, areRows, action }) {
  const [spot, tip] = [h(areRows ? "span.spot.across" : "span.spot", { hidden: true }), h("span.tip", { role: "status", hidden: true })];
  let current = -1;

  function point(index) {
    current = index;
    spot.hidden = tip.hidden = index < 0;
    layer.classList.toggle("picking", index >= 0 && Boolean(onPick));
    if (index < 0) return;
    const [id, x, y] = marks[index];
    Object.assign(spot.style, { top: `${100 * y}%`, ...(!areRows && { left: `${100 * x}%` }) });
    // It slides with the point, so that it stays within the figure.
    Object.assign(tip.style, { top: `${100 * y}%`, left: `${100 * x}%`, translate: `${-100 * x}% calc(-100% - 10px)` });
    fill(tip, names[index] === id ? id : `${names[index]} (${id})`, action && h("small", {}, ` ${action}`));
  }

  function nearest({ clientX, clientY }) {
    const box = layer.getBoundingClientRect();
    let [best, least] = [-1, REACH];
    marks.forEach(([, x, y], index) => {
      const distance = Math.hypot(areRows ? 0 : box.left + x * box.width - clientX, box.top + y * box.height - clientY);
      if (distance < least) [best, least] = [index, distance];
    });
    return best;
  }

  const pick = () => current >= 0 && onPick?.(marks[current][0]);
  const onkeydown = (event) => {
    if (event.key === "Enter") pick();
    else if (event.key in STEPS) point((Math.max(current, 0) + STEPS[event.key] + marks.length) % marks.length);
    else return;
    event.preventDefault();
  };
  const layer = h("div.pointer", {
    tabindex: 0, role: "application", "aria-label": `${title}: move among the points with the arrow keys`, onkeydown,
    onpointermove: (event) => point(nearest(event)),
    onpointerleave: (event) => event.pointerType === "mouse" && point(-1),
    onclick: (event) => { point(nearest(event)); pick(); },
    onfocus: () => layer.matches(":focus-visible") && point(Math.max(current, 0)),
    onblur: () => point(-1),
  }, spot, tip);
  return layer;
}
