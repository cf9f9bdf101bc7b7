// Elements are built and never parsed, so whatever a user wrote stays text.

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const heading = (text) => element("h2", {}, text);
export const aside = (text) => element("p", { className: "aside" }, text);
export const row = (...children) => element("div", { className: "row" }, children);
export const field = (label, control) => element("label", {}, label, Object.assign(control, { ariaLabel: label }));
export const button = (label, onclick) => element("button", { type: "button", onclick }, label);
export const failure = (error) => element("p", { className: "error", role: "alert" }, (error.message ?? error.detail).replaceAll("`", ""));
export const folded = (title, ...children) => element("details", {}, element("summary", {}, title), children);
export const list = (items, tag = "ul") => items.length > 0 && element(tag, {}, items.map((item) => element("li", {}, item)));

// A button whose failure is shown beneath it.
export function action(label, work) {
  const message = element("div");
  return element("div", {}, button(label, () => work().then(() => fill(message), (error) => fill(message, failure(error)))), message);
}

export function choice(options, value, onchange) {
  const select = element("select", { onchange }, options.map(([key, text]) => element("option", { value: key }, text)));
  return Object.assign(select, { value });
}

export function table(header, rows) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const parts = [element("thead", {}, line("th", header.map((name) => name || "(no name)"))), element("tbody", {}, rows.map((cells) => line("td", cells)))];
  return element("div", { className: "scroll", tabIndex: 0 }, element("table", {}, parts));
}

// A form whose failure is shown beneath it.
export function form(submit, ...children) {
  const message = element("div");
  const onsubmit = (event) => {
    event.preventDefault();
    fill(message);
    submit(event.submitter?.value).catch((error) => fill(message, failure(error)));
  };
  return element("form", { onsubmit }, children, message);
}

export const number = (value) =>
  value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
