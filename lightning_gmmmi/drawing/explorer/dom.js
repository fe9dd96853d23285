// Building elements. Users' names only ever become text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const note = (text) => element("p", { className: "note" }, text);
export const option = (value, text) => element("option", { value }, text);

/** Something with a line of small print below it. */
export function annotated(main, remark) {
  return element("div", {}, element("span", {}, main), element("small", {}, remark));
}

export function table(className, header, rows) {
  const head = element("tr", {}, ...header.map((name) => element("th", { scope: "col" }, name)));
  return element("table", { className }, element("thead", {}, head), element("tbody", {}, ...rows));
}

export function tableRow(name, cells, className = "") {
  const label = element("th", { scope: "row" }, name);
  if (typeof name === "string") label.title = name;
  return element("tr", { className }, label, ...cells.map((cell) => element("td", {}, cell)));
}

/** A button that keeps the focus when its table is drawn anew, by the `parts` that name it. */
export function actionButton(parts, onclick, ...children) {
  const made = element("button", { onclick }, ...children);
  made.dataset.key = JSON.stringify(parts);
  return made;
}

/** An item of a legend: a piece of the curve's line, and its name. */
export function legendItem({ name, colour, dash }) {
  const style = `border-top: 3px ${{ dot: "dotted", dash: "dashed" }[dash] ?? "solid"} ${colour}`;
  return element("li", {}, element("i", { style }), name);
}
