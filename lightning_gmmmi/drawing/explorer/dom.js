// Building elements. Users' names only ever become text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const note = (text) => element("p", { className: "note" }, text);

export function table(className, header, rows) {
  const head = element("tr", {}, ...header.map((name) => element("th", { scope: "col" }, name)));
  return element("table", { className }, element("thead", {}, head), element("tbody", {}, ...rows));
}

export function tableRow(name, cells, className = "") {
  const label = element("th", { scope: "row", title: name }, name);
  return element("tr", { className }, label, ...cells.map((cell) => element("td", {}, cell)));
}

/** Plotly reads tags and entities in its labels. */
export const literal = (name) => name.replace(/[&<>$%{]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const shortened = (name, most) => name.length > most ? `${name.slice(0, most - 1)}…` : name;
