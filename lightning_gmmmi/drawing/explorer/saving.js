// Tables as CSV and plots as PNG. A button's id is the name of the file that it saves.

import { literal } from "./charts.js";
import { byId, element } from "./dom.js";

const PNG = { scale: 2, narrowest: 640, title: 36, legendLine: 20 };

function download(name, href) {
  element("a", { download: name, href }).click();
}

/** A leading apostrophe keeps a spreadsheet from taking a name for a formula. */
function field(value) {
  if (value === null || value === undefined) return "";
  if (typeof value === "number") {
    return String(Number.isInteger(value) ? value : Number(value.toPrecision(6)));
  }
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : String(value);
  return `"${text.replaceAll('"', '""')}"`;
}

/** The columns of a record that say where it comes from. */
export function origin(run, { step, stage, given }) {
  return { run: run.name, layer: run.layer, step, stage, given };
}

/** Those that hold an estimate. */
export function valueColumns(estimate, unit) {
  const { mean, std, low, high, flags } = estimate ?? {};
  return { mean, std, low, high, unit, flags: flags?.join(" ") };
}

function offer(name, save) {
  Object.assign(byId(name), { onclick: save, ariaLabel: `Save ${name}`, title: `Save ${name}` });
}

/** `recordsOf` gives objects with the same keys. */
export function offerTable(name, recordsOf) {
  offer(name, () => {
    const records = recordsOf(), columns = Object.keys(records[0] ?? {});
    const lines = records.map((record) => columns.map((key) => field(record[key])).join(","));
    // Spreadsheets read UTF-8 only after a byte-order mark.
    const text = `\ufeff${[columns.join(","), ...lines].join("\r\n")}\r\n`;
    download(name, URL.createObjectURL(new Blob([text], { type: "text/csv" })));
  });
}

function legendTraces(legend) {
  return legend.map(({ name, colour, dash }) => (
    { x: [null], y: [null], name: literal(name), mode: "lines", line: { color: colour, dash } }
  ));
}

/**
 * `figureOf` gives Plotly's {data, layout}. The picture gets a title and, from items with a name
 * and a colour, the legend that the page has outside of it.
 */
export function offerPicture(name, figureOf, title, legend = []) {
  offer(name, async () => {
    const figure = figureOf(), { margin, height, width } = figure.layout;
    const below = legend.length ? PNG.legendLine * (legend.length + 1) : 0;
    const data = structuredClone(figure.data), layout = structuredClone(figure.layout);
    layout.title = { text: literal(title), x: 0.01, y: 1, pad: { t: 8 }, yanchor: "top" };
    layout.title.font = { size: 13 };
    layout.margin = {
      l: margin.l + 8,
      r: margin.r + 8,
      t: margin.t + PNG.title,
      b: margin.b + below,
    };
    if (legend.length) {
      data.forEach((trace) => trace.showlegend = false);
      data.push(...legendTraces(legend));
      layout.showlegend = true;
      layout.legend = { x: 0, y: 0, yanchor: "top", maxheight: below };
    }
    const size = { width: Math.max(width, PNG.narrowest), height: height + PNG.title + below };
    const options = { format: "png", scale: PNG.scale, ...size };
    download(name, await globalThis.Plotly.toImage({ data, layout }, options));
  });
}
