// A grid of small plots.

import { AXIS, banded, cursor, draw, label, literal } from "./charts.js";
import { GREY } from "./colours.js";

export const MOST_PANELS = 36;
const PIXELS = { ofLetter: 6.4, ofLabels: 38, aboveAndBelow: 24 };
const ASPECT = 0.72; // of the narrowest panel

export const columnsIn = (target, narrowest) =>
  Math.max(1, Math.floor(target.clientWidth / narrowest));

function dotted(points) {
  const [x, y] = [0, 1].map((part) => points.map((point) => point[part]));
  return { x, y, mode: "markers", marker: { size: 4, color: "#888888" }, hoverinfo: "skip" };
}

function ceilingLine(y, suffix) {
  const line = { color: GREY, width: 1, dash: "dot" };
  const axes = { xref: `x${suffix} domain`, yref: `y${suffix}` };
  return { type: "line", ...axes, x0: 0, x1: 1, y0: y, y1: y, line };
}

function panelTitle({ title, unit }, x, y, width) {
  const suffix = unit ? ` (${unit})` : "";
  const text = label(title, Math.floor(width / PIXELS.ofLetter) - suffix.length) + suffix;
  const place = { xref: "paper", yref: "paper", xanchor: "left", yanchor: "top", x, y };
  return { ...place, text, showarrow: false, hovertext: literal(title) };
}

/**
 * Each panel is {title, unit, curves, ceiling, dots}. `cursorAt` is an x to mark. With `xaxis`,
 * which has the ticks, the whole height of a panel answers to the pointer.
 */
export function drawPanels(target, panels, narrowest, { cursorAt = null, xaxis = null } = {}) {
  const columns = Math.min(panels.length, columnsIn(target, narrowest));
  const rows = Math.ceil(panels.length / columns), height = rows * narrowest * ASPECT;
  const margin = { l: 0, r: 4, t: 0, b: 0 };
  const layout = { height, margin, annotations: [], shapes: [] }, traces = [];
  if (xaxis) Object.assign(layout, { hovermode: "x", hoverdistance: -1 });
  const indent = PIXELS.ofLabels / target.clientWidth, gap = PIXELS.aboveAndBelow / height;
  const axis = { ...AXIS, automargin: false, nticks: 4, tickfont: { size: 11, color: GREY } };
  panels.forEach((panel, index) => {
    const { unit, curves, ceiling, dots } = panel;
    const suffix = index ? index + 1 : "", axes = { xaxis: `x${suffix}`, yaxis: `y${suffix}` };
    const left = index % columns / columns, top = 1 - Math.floor(index / columns) / rows;
    layout[`xaxis${suffix}`] = {
      ...axis,
      anchor: axes.yaxis,
      domain: [left + indent, left + 0.96 / columns],
      tickangle: 0,
      nticks: 3,
      ...xaxis,
    };
    layout[`yaxis${suffix}`] = {
      ...axis,
      anchor: axes.xaxis,
      domain: [Math.max(0, top - 1 / rows + gap), top - gap],
      rangemode: "nonnegative",
      autorangeoptions: { include: [0, 1.04 * (ceiling ?? 0)] },
    };
    layout.annotations.push(panelTitle(panel, left, top, target.clientWidth / columns));
    if (cursorAt !== null) layout.shapes.push(cursor(cursorAt, suffix));
    if (ceiling) layout.shapes.push(ceilingLine(ceiling, suffix));
    const drawn = [
      ...(dots ? [dotted(dots)] : []),
      ...curves.flatMap((each) => banded(each, unit)),
    ];
    traces.push(...drawn.map((trace) => ({ ...trace, ...axes })));
  });
  return draw(target, traces, layout);
}
