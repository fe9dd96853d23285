// What the plots share: text, axes, and curves with bands.

import { ACCENT } from "./colours.js";
import { textOf } from "./values.js";

export const AXIS = { gridcolor: "#eef0f4", zeroline: false, automargin: true, fixedrange: true };
export const MARGIN = { l: 8, r: 8, t: 6, b: 8 };
export const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1d2330" };

/** Plotly reads tags and entities in its labels. */
export const literal = (name) => name.replace(/[&<>$%{]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export function label(name, most) {
  const letters = [...name];
  return literal(letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name);
}

export const titled = (name, suffix = "") => (
  { ...AXIS, title: { text: label(name, 40) + suffix, standoff: 6 } }
);

export function draw(target, traces, layout) {
  const shared = { font: FONT, showlegend: false, width: target.clientWidth };
  return globalThis.Plotly.react(target, traces, { ...shared, ...layout }, {
    displayModeBar: false,
  });
}

/** The points of a curve over a run. `estimateAt` takes one of its evaluations. */
export function overTraining({ evaluations }, estimateAt) {
  return evaluations.map((each) => (
    { x: each.step, place: `step ${each.step}`, estimate: estimateAt(each), isApart: each.apart }
  ));
}

function plotted(points, name, unit) {
  const describe = (point) =>
    `${point.name ?? name}, ${point.place}: ${textOf(point.estimate, unit)}`;
  return {
    x: points.map(({ x }) => x),
    y: points.map(({ estimate }) => estimate.mean),
    text: points.map((point) => literal(describe(point))),
    hovertemplate: "%{text}<extra></extra>",
  };
}

function band(points, colour) {
  const x = points.map((point) => point.x);
  const ends = (key) => points.map(({ estimate }) => estimate[key] ?? estimate.mean);
  const hasWidth = new Set(x).size > 1;
  return {
    x: [...x, ...x.toReversed()],
    y: [...ends("high"), ...ends("low").toReversed()],
    fill: "toself",
    fillcolor: colour,
    opacity: hasWidth ? 0.2 : 1,
    mode: "lines",
    line: { width: hasWidth ? 0 : 2, color: colour },
    hoverinfo: "skip",
    showlegend: false,
  };
}

function diamonds(points, colour) {
  const reach = (end) =>
    points.map(({ estimate }) => Math.abs((estimate[end] ?? estimate.mean) - estimate.mean));
  return {
    error_y: { array: reach("high"), arrayminus: reach("low"), color: colour, thickness: 1 },
    mode: "markers",
    marker: { symbol: "diamond-open", size: 8, color: colour },
    showlegend: false,
  };
}

/** The traces of one curve. Each of its points is {x, place, estimate, isApart, name}. */
export function banded({ points, name, colour, dash }, unit) {
  const known = points.filter(({ estimate }) => estimate && estimate.mean !== null);
  const onCurve = known.filter(({ isApart }) => !isApart);
  const apart = known.filter(({ isApart }) => isApart);
  const line = {
    ...plotted(onCurve, name, unit),
    name: literal(name),
    mode: "lines+markers",
    line: { color: colour, width: 1.5, dash },
    marker: { size: 5 },
  };
  const traces = [band(onCurve, colour), line];
  if (apart.length) traces.push({ ...plotted(apart, name, unit), ...diamonds(apart, colour) });
  return traces;
}

/** An upright line at what is on show. */
export function cursor(x, suffix = "") {
  const line = { color: ACCENT, width: 1, dash: "dot" };
  const axes = { xref: `x${suffix}`, yref: `y${suffix} domain` };
  return { type: "line", ...axes, x0: x, x1: x, y0: 0, y1: 1, line };
}
