// A figure that the server draws. It is shown as an image, so no name in it can be anything but text.

import * as api from "./api.js";
import { attempt, failure, fill, h, loading, warnings } from "./dom.js";
import { pointer } from "./pointing.js";

// A browser has six connections to a server. Figures take turns on two, so that the table need not wait for them.
const lanes = [Promise.resolve(), Promise.resolve()];

function inTurn(task) {
  lanes.push(lanes.shift().then(task).catch((error) => error));
  return lanes.at(-1);
}

/** `show(query, name)` draws it anew. `name` has the parts of a downloaded file's name. `pointing` is as `pointer` takes it. */
export function figure(title, path, pointing = {}) {
  const [picture, caption, problem, buttons] = [h("div.picture", {}, loading("Drawing…")), h("small"), h("div.slot"), h("span.row.push")];
  let calls = 0;

  async function show(query, name) {
    const call = ++calls;
    picture.classList.add("stale");
    // A new view is on the page after this. One that has been left since must not hold up the next.
    await new Promise((resolve) => setTimeout(resolve));
    const isWanted = () => call === calls && picture.isConnected;
    const drawn = await inTurn(() => isWanted() && api.get(path, { ...query, format: "json" }));
    if (!isWanted()) return;
    picture.classList.remove("stale");
    fill(caption, drawn.caption);
    fill(buttons);
    if (drawn instanceof Error) return fill(picture, failure(drawn.message));
    // Not a blob's address, at which an SVG would have this page's rights if it were opened by itself.
    const image = h("img", { src: `data:image/svg+xml,${encodeURIComponent(drawn.svg)}`, alt: `${title}. ${drawn.caption}` });
    fill(picture, image, drawn.marks.length > 0 && pointer(title, drawn, pointing));
    fill(problem, warnings(drawn.warnings));
    fill(buttons, ["svg", "png"].map((format) => {
      const onclick = attempt(problem, () => api.download(path, { ...query, format }, name, format));
      return h("button.small", { type: "button", onclick, "aria-label": `${title} as ${format.toUpperCase()}` }, format.toUpperCase());
    }));
  }

  return { element: h("figure.stack.tight", {}, h("div.row", {}, h("h3", {}, title), buttons), picture, h("figcaption", {}, caption), problem), show };
}
