// A heatmap as a figure, to be saved.

import { AXIS, FONT, label, MARGIN } from "./charts.js";
import { cellColours } from "./colours.js";
import { estimateOf } from "./data.js";
import { textsOf, warningFlags } from "./values.js";

const CELL = { width: 76, height: 38, roomOfLabels: 110 };

function labelledAxis(names, range) {
  const ticks = { tickvals: [...names.keys()], ticktext: names.map((name) => label(name, 24)) };
  return { ...AXIS, ...ticks, range, showgrid: false };
}

/** `rows` are lists of entries. */
export function heatmapFigure(evaluation, { rows, columns }) {
  const shapes = [], annotations = [];
  for (const [y, entries] of rows.entries()) {
    for (const [x, entry] of entries.entries()) {
      const estimate = estimateOf(evaluation, entry);
      if (!estimate) continue;
      const colours = cellColours(estimate, evaluation);
      const corners = { x0: x - 0.5, x1: x + 0.5, y0: y - 0.5, y1: y + 0.5 };
      const line = { color: "white", width: 2 };
      shapes.push({ type: "rect", ...corners, fillcolor: colours.background, line });
      const text = textsOf(estimate).join("<br>") + (warningFlags(estimate).length ? "*" : "");
      annotations.push({ x, y, text, showarrow: false, font: { color: colours.text } });
    }
  }
  const layout = {
    font: FONT,
    margin: MARGIN,
    width: columns.length * CELL.width + CELL.roomOfLabels,
    height: rows.length * CELL.height + CELL.roomOfLabels,
    xaxis: labelledAxis(columns, [-0.5, columns.length - 0.5]),
    yaxis: labelledAxis(rows.map(([{ row }]) => row), [rows.length - 0.5, -0.5]),
    shapes,
    annotations,
  };
  return { data: [{ x: [], y: [] }], layout };
}
