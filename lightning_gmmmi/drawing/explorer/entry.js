// One entry: its value and flags, its rows, and its curve over training.

import { AXIS, banded, colourOf, draw, GREY, marker } from "./charts.js";
import { DATA, estimateOf, JOINT, sampleOf, textsOf } from "./data.js";
import { byId, element, literal, shortened } from "./dom.js";
import { showExamples } from "./examples.js";
import { fittedDensity } from "./mixture.js";

const MOST_CLASSES = 24;
const FEWEST_POINTS = 10;
const MARGIN = { l: 8, r: 8, t: 6, b: 8 };

const titled = (name) => ({ ...AXIS, title: { text: literal(shortened(name, 40)), standoff: 6 } });

function drawPoints(xs, ys, { row, column }) {
  const { size, ...density } = fittedDensity(xs, ys);
  const lines = { coloring: "lines" }, colorscale = [[0, "#e8590c"], [1, "#e8590c"]];
  const traces = [
    {
      x: xs,
      y: ys,
      mode: "markers",
      marker: { size: 4, color: colourOf(0), opacity: 0.45 },
      hoverinfo: "x+y",
    },
    {
      ...density,
      type: "contour",
      contours: lines,
      colorscale,
      ncontours: 6,
      showscale: false,
      hoverinfo: "skip",
    },
  ];
  draw(byId("entry-rows"), traces, {
    height: 330,
    margin: MARGIN,
    xaxis: titled(row),
    yaxis: titled(column),
  });
  return `The lines are a mixture of ${size} Gaussian(s), fitted to these points.`;
}

function drawClasses(xs, codes, classes, { row, column }) {
  const members = classes.map(() => []);
  codes.forEach((code, i) => members[Math.round(code)].push(xs[i]));
  const present = [...classes.keys()].filter((code) => members[code].length);
  const shown = present.toSorted((a, b) => members[b].length - members[a].length).slice(
    0,
    MOST_CLASSES,
  ).sort((a, b) => a - b);
  const traces = shown.map((code, place) => ({
    type: "violin",
    x: members[code],
    y0: place,
    orientation: "h",
    side: "positive",
    width: 1.7,
    points: "all",
    pointpos: -0.08,
    jitter: 0,
    marker: { size: 2.5, opacity: 0.4 },
    line: { color: colourOf(0), width: 1 },
    hoverinfo: "skip",
  }));
  const ticks = {
    tickvals: [...shown.keys()],
    ticktext: shown.map((code) => literal(shortened(classes[code], 16))),
  };
  const yaxis = { ...titled(column), ...ticks, range: [-0.4, shown.length] };
  const height = Math.max(330, 24 * shown.length);
  draw(byId("entry-rows"), traces, { height, margin: MARGIN, xaxis: titled(row), yaxis });
  const largest = shown.length < present.length
    ? `, for the ${shown.length} largest of ${present.length}`
    : "";
  return `Each class's distribution${largest}.`;
}

/** Gives the caption. */
function showRows(evaluation, entry) {
  const side = entry.kind === "latent_latent" ? "latents" : "factors";
  const x = entry.kind !== JOINT && sampleOf(evaluation, "latents", entry.row);
  const y = sampleOf(evaluation, side, entry.column);
  const rows = x && y
    ? [...x.values.keys()].filter((i) => Number.isFinite(x.values[i] + y.values[i]))
    : [];
  byId("entry-rows").hidden = rows.length < FEWEST_POINTS;
  if (entry.kind === JOINT) return "";
  if (rows.length < FEWEST_POINTS) return "No rows of this pair are here for this evaluation.";
  const [xs, ys] = [x, y].map(({ values }) => rows.map((i) => values[i]));
  const caption = y.classes ? drawClasses(xs, ys, y.classes, entry) : drawPoints(xs, ys, entry);
  return `A sample of ${rows.length.toLocaleString("en")} rows. ${caption}`;
}

function showCurve({ run, evaluation, entry }) {
  const over = (of) => run.evaluations.map((each) => [each.step, estimateOf(each, of), each.apart]);
  const traces = banded(over(entry), entry.row, colourOf(0));
  if (entry.kind === "latent_factor" && evaluation.joint.length) {
    traces.unshift(...banded(over({ ...entry, kind: JOINT }), "all latents", GREY));
  }
  byId("entry-curve").hidden = run.evaluations.length < 2;
  draw(byId("entry-curve"), traces, {
    height: 210,
    margin: MARGIN,
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: titled("step"),
    yaxis: { ...titled(`MI (${evaluation.unit})`), rangemode: "tozero" },
    shapes: [marker(evaluation.step)],
  });
}

function notesOn(estimate) {
  const interval = estimate.low !== null &&
    `95% interval: ${estimate.low.toFixed(3)} to ${estimate.high.toFixed(3)}.`;
  const method = estimate.firstPass && "Counted by the first pass, without a full fit.";
  return [
    ...[interval, method].filter(Boolean).map((text) => element("li", {}, text)),
    ...estimate.flags.map((flag) => element("li", { className: "flag" }, DATA.flags[flag])),
  ];
}

export function showEntry(view) {
  const { evaluation, entry } = view;
  byId("entry").hidden = !entry;
  if (!entry) return;
  const estimate = estimateOf(evaluation, entry);
  byId("entry-name").textContent = `${
    entry.kind === JOINT ? "All latents" : entry.row
  } and ${entry.column}`;
  byId("entry-value").textContent = estimate
    ? `${textsOf(estimate).join(" ")} ${evaluation.unit}`
    : "Not in this evaluation";
  byId("entry-notes").replaceChildren(...(estimate ? notesOn(estimate) : []));
  byId("entry-caption").textContent = showRows(evaluation, entry);
  showExamples(view);
  showCurve(view);
}
