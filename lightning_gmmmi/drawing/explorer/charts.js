// What the charts share: curves with bands, and panels of them.

import { literal, shortened } from "./dom.js";

const PALETTE = ["#225ea8", "#e8590c", "#2b8a3e", "#9c36b5", "#c92a2a", "#0b7285", "#8d6e00"];
const PANEL = { height: 104, gap: 44, narrowest: 150 };
export const GREY = "#5c6575";
export const colourOf = (index) => PALETTE[index % PALETTE.length];
export const AXIS = { gridcolor: "#eef0f4", zeroline: false, automargin: true, fixedrange: true };

export function draw(target, traces, layout) {
  const shared = { font: { family: "system-ui, sans-serif", size: 11 }, showlegend: false };
  const config = { displayModeBar: false };
  const width = target.parentElement.clientWidth;
  return globalThis.Plotly.react(target, traces, { ...shared, width, ...layout }, config);
}

/**
 * `points` are [step, estimate or null, whether it is apart from the curve]. `describe` gives the
 * text that one of them shows.
 */
export function banded(points, name, colour, axes = {}, describe = null) {
  const all = points.filter(([, estimate]) => estimate && estimate.mean !== null);
  const known = all.filter(([, , isApart]) => !isApart);
  const apart = all.filter(([, , isApart]) => isApart);
  const x = known.map(([step]) => step);
  const of = (key) => known.map(([, estimate]) => estimate[key] ?? estimate.mean);
  const band = {
    x: [...x, ...x.toReversed()],
    y: [...of("high"), ...of("low").toReversed()],
    fill: "toself",
    fillcolor: `${colour}33`,
    mode: "lines",
    line: { width: new Set(x).size === 1 ? 2 : 0, color: colour },
    hoverinfo: "skip",
    showlegend: false,
  };
  const line = {
    x,
    y: of("mean"),
    name: literal(name),
    mode: "lines+markers",
    line: { color: colour, width: 1.5 },
    marker: { size: 4 },
    text: describe && known.map((point) => describe(...point)),
    hovertemplate: describe ? "%{text}<extra></extra>" : "%{y:.3f} at step %{x}",
  };
  const traces = apart.length ? [band, line, diamonds(apart, colour)] : [band, line];
  return traces.map((trace) => ({ ...trace, ...axes }));
}

function diamonds(points, colour) {
  const reach = (end) => points.map(([, each]) => Math.abs((each[end] ?? each.mean) - each.mean));
  return {
    x: points.map(([step]) => step),
    y: points.map(([, estimate]) => estimate.mean),
    error_y: { array: reach("high"), arrayminus: reach("low"), color: colour, thickness: 1 },
    mode: "markers",
    marker: { symbol: "diamond-open", size: 8, color: colour },
    showlegend: false,
    hovertemplate: "%{y:.3f} at step %{x}, apart from the training curve<extra></extra>",
  };
}

function dotted(points) {
  const [x, y] = [0, 1].map((part) => points.map((point) => point[part]));
  return { x, y, mode: "markers", marker: { size: 4, color: "#999999" }, hoverinfo: "skip" };
}

export function marker(step, suffix = "") {
  const line = { color: "#e8590c", width: 1, dash: "dot" };
  return {
    type: "line",
    xref: `x${suffix}`,
    yref: `y${suffix} domain`,
    x0: step,
    x1: step,
    y0: 0,
    y1: 1,
    line,
  };
}

function level(y, suffix) {
  const line = { color: GREY, width: 1, dash: "dot" };
  return {
    type: "line",
    xref: `x${suffix} domain`,
    yref: `y${suffix}`,
    x0: 0,
    x1: 1,
    y0: y,
    y1: y,
    line,
  };
}

/**
 * Each panel is {title, curves, ceiling, dots}, and each curve {points, name, colour, describe}.
 * With `own`, which is {xaxis, columns}, the whole height of a panel answers to the pointer.
 */
export function drawPanels(target, panels, step = null, narrowest = PANEL.narrowest, own = null) {
  const columns = own?.columns ??
    Math.max(1, Math.floor(target.parentElement.clientWidth / narrowest));
  const height = Math.ceil(panels.length / columns) * PANEL.height * narrowest / PANEL.narrowest;
  const margin = { l: 0, r: 4, t: 0, b: 0 };
  const layout = { height, margin, annotations: [], shapes: [] }, traces = [];
  if (own) Object.assign(layout, { hovermode: "x", hoverdistance: -1 });
  const across = 1 / columns, down = 1 / Math.ceil(panels.length / columns);
  const label = 34 / target.parentElement.clientWidth, gap = PANEL.gap / 2 / height;
  panels.forEach(({ title, curves, ceiling, dots }, index) => {
    const suffix = index ? index + 1 : "", axes = { xaxis: `x${suffix}`, yaxis: `y${suffix}` };
    const left = index % columns * across, top = 1 - Math.floor(index / columns) * down;
    const axis = { ...AXIS, automargin: false, nticks: 3, tickfont: { size: 10, color: GREY } };
    layout[`xaxis${suffix}`] = {
      ...axis,
      anchor: axes.yaxis,
      domain: [left + label, left + across * 0.97],
      ...own?.xaxis,
    };
    layout[`yaxis${suffix}`] = {
      ...axis,
      anchor: axes.xaxis,
      domain: [Math.max(0, top - down + gap), top - gap],
      rangemode: "nonnegative",
      autorangeoptions: { include: [0, 1.04 * (ceiling ?? 0)] },
    };
    const text = literal(shortened(title, narrowest / 5.4));
    const place = { xref: "paper", yref: "paper", xanchor: "left", yanchor: "top" };
    layout.annotations.push({
      ...place,
      text,
      x: left,
      y: top,
      showarrow: false,
      hovertext: literal(title),
    });
    if (step !== null) layout.shapes.push(marker(step, suffix));
    if (ceiling) layout.shapes.push(level(ceiling, suffix));
    if (dots) traces.push({ ...dotted(dots), ...axes });
    for (const { points, name, colour, describe } of curves) {
      traces.push(...banded(points, name, colour, axes, describe));
    }
  });
  return draw(target, traces, layout);
}
