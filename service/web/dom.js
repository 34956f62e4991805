// Building blocks of the page. Text always goes in as text nodes, never as HTML.

export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return fill(setAttributes(element, attributes), children);
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

/** Replace an element's children. Arrays are flattened, and null, false and "" are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Redraw, and give the focus back to the control that has the same `data-key`. */
export function redraw(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(element, children);
  if (key) [...element.querySelectorAll("[data-key]")].find((one) => one.dataset.key === key)?.focus();
}

export const whole = (number) => number.toLocaleString("en-US");
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const fixed = (number, digits) => number?.toFixed(digits) ?? "";
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
export const toggled = (list, item, isIn) => [...list.filter((one) => one !== item), ...(isIn ? [item] : [])];

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 5);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["bytes", "kB", "MB", "GB", "TB", "PB"][power]}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** Keep a view's state in the address, so that a reload, Back and a copied link all find it. */
export function keepInAddress(query) {
  const pairs = Object.entries(query).filter(([, value]) => value != null && value !== "");
  history.replaceState(null, "", `${location.hash.split("?")[0]}?${new URLSearchParams(pairs)}`);
}

export function significant(number) {
  if (number == null) return "";
  return number !== 0 && Math.abs(number) < 0.001 ? number.toExponential(1) : String(Number(number.toPrecision(3)));
}

export const loading = (text) => h("p.loading.soft", { role: "status" }, text);
export const badge = (state) => h(`span.state.${state}`, {}, state);
export const card = (title, ...children) => h("section.card", {}, title && h("h2", {}, title), children);

/** The server marks option names with backticks. */
const withCode = (text) => text.split(/`([a-z_]+)`/).map((part, i) => (i % 2 ? h("code", {}, part) : part));
export const failure = (text) => h("p.notice.error", { role: "alert" }, withCode(text));

export function warnings(texts) {
  return texts.length > 0 && h("ul.notice", { "aria-label": "Warnings" }, texts.map((text) => h("li", {}, withCode(text))));
}

let fields = 0;

export function field(label, control, help) {
  const id = `field-${++fields}`;
  setAttributes(control, { id, "aria-describedby": help && `${id}-help` });
  return h("div.field", {}, h("label", { for: id }, label), control, help && h("small", { id: `${id}-help` }, help));
}

export function choice(type, attributes, ...label) {
  return h("label.choice", {}, h("input", { type, ...attributes }), h("span", {}, label));
}

/** `options` are [value, label] pairs. */
export function select(options, chosen, attributes = {}) {
  return h("select", attributes, options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

/** A menu whose choice is added to some list. The arrow keys only move in it: Enter, or leaving it, then adds. */
export function adder(options, onAdd, attributes) {
  let isMoving = false;
  const add = () => {
    const { value } = menu;
    menu.value = "";
    if (value) onAdd(value);
  };
  const onkeydown = (event) => {
    if (event.key === "Enter" && menu.value) {
      event.preventDefault();
      return add();
    }
    isMoving = true;
    setTimeout(() => (isMoving = false));
  };
  const menu = select(options, "", { ...attributes, onkeydown, onchange: () => isMoving || add(), onblur: () => setTimeout(add) });
  return menu;
}

export const reload = () => dispatchEvent(new HashChangeEvent("hashchange"));
export const helpLink = (topic, text = "Help") => h("a", { href: `web/help.html#${topic}`, target: "_blank" }, text);

/** Each column is [title, cell of a row, whether it is a number, how it is sorted now]. */
export function table(label, columns, rows) {
  const cell = (tag, isNumber, content, order) => {
    const title = typeof content === "string" && content.length > 30 && content;
    return h(isNumber ? `${tag}.number` : tag, { title, "aria-sort": order }, content);
  };
  const head = h("tr", {}, columns.map(([title, , isNumber, order]) => cell("th", isNumber, title, order)));
  const body = rows.map((row) => h("tr", {}, columns.map(([, content, isNumber]) => cell("td", isNumber, content(row)))));
  const grid = h("table", {}, h("thead", {}, head), h("tbody", {}, body));
  return h("div.scroll", { tabindex: 0, role: "region", "aria-label": label }, grid);
}

export function pager(offset, length, total, go) {
  if (total <= length) return null;
  // aria-disabled, because a disabled button would drop the keyboard's focus.
  const step = (text, to) => {
    const isOpen = to >= 0 && to < total;
    return h(isOpen ? "button" : "button.soft", { "data-key": text, "aria-disabled": String(!isOpen), onclick: () => isOpen && go(to) }, text);
  };
  const shown = `${whole(offset + 1)}–${whole(Math.min(offset + length, total))} of ${whole(total)}`;
  return h("div.row", {}, h("span.soft", {}, shown), h("span.push"), step("Previous", offset - length), step("Next", offset + length));
}

/** An event handler that runs one task at a time, and shows its failure in `place`. */
export function attempt(place, task) {
  let isBusy = false;
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    fill(place);
    try {
      await task(event);
    } catch (error) {
      fill(place, failure(error.message));
      place.scrollIntoView({ block: "nearest" });
    } finally {
      isBusy = false;
    }
  };
}

/** A function that draws what `load` gives into `place`. An answer that a newer call has overtaken is dropped. */
export function latest(place, load) {
  let calls = 0;
  return async (...values) => {
    const call = ++calls;
    const content = await load(...values).catch((error) => failure(error.message));
    if (call === calls) redraw(place, content);
  };
}

export function debounced(task, milliseconds = 150) {
  let timer;
  return (...values) => {
    clearTimeout(timer);
    timer = setTimeout(task, milliseconds, ...values);
  };
}
