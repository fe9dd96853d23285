// The sampled rows of one entry: as points with a density, or class by class.

import { axisFor } from "./axes.js";
import { draw, label, MARGIN, titled } from "./charts.js";
import { ACCENT, colourOf } from "./colours.js";
import { JOINT, sampleOf } from "./data.js";
import { byId } from "./dom.js";
import { classesToldApart } from "./examples.js";
import { fittedDensity } from "./mixture.js";

const MOST_CLASSES = 40;
const FEWEST_POINTS = 10;
const ROWS_HEIGHT = 300;

const axisLayout = (name, { ticks, suffix }) => ({ ...titled(name, suffix), ...ticks });

function drawPoints(x, y, { row, column }) {
  const { size, ...density } = fittedDensity(x.places, y.places);
  const marker = { size: 4, color: colourOf(0), opacity: 0.45 };
  const points = { x: x.places, y: y.places, mode: "markers", marker, hoverinfo: "skip" };
  const contours = {
    ...density,
    type: "contour",
    contours: { coloring: "lines" },
    colorscale: [[0, ACCENT], [1, ACCENT]],
    ncontours: 6,
    showscale: false,
    hoverinfo: "skip",
  };
  const axes = { xaxis: axisLayout(row, x), yaxis: axisLayout(column, y) };
  draw(byId("entry-rows"), [points, contours], { height: ROWS_HEIGHT, margin: MARGIN, ...axes });
  return `The lines are a mixture of ${size} Gaussian(s), fitted to these points.`;
}

function violin(places, y0) {
  return {
    type: "violin",
    x: places,
    y0,
    orientation: "h",
    side: "positive",
    width: 1.7,
    points: "all",
    pointpos: -0.08,
    jitter: 0,
    marker: { size: 2.5, opacity: 0.4 },
    line: { color: colourOf(0), width: 1 },
    hoverinfo: "skip",
  };
}

/** Of many classes: those that are `named`, and then the largest. */
function drawClasses(x, codes, classes, named, { row, column }) {
  const members = new Map(classes.map((name) => [name, []]));
  codes.forEach((code, i) => members.get(classes[Math.round(code)]).push(x.places[i]));
  const count = (name) => members.get(name).length, present = classes.filter(count);
  const largest = present.toSorted((a, b) => count(b) - count(a));
  const chosen = [...new Set([...named.filter(count), ...largest])].slice(0, MOST_CLASSES);
  const shown = present.filter((name) => chosen.includes(name));
  const ticks = { tickvals: [...shown.keys()], ticktext: shown.map((name) => label(name, 16)) };
  draw(byId("entry-rows"), shown.map((name, place) => violin(members.get(name), place)), {
    height: Math.max(ROWS_HEIGHT, 15 * shown.length),
    margin: MARGIN,
    xaxis: axisLayout(row, x),
    yaxis: { ...titled(column), ...ticks, tickfont: { size: 11 }, range: [-0.4, shown.length] },
  });
  const absent = named.filter((name) => !count(name));
  const which = named.length ? "those named above, and the largest" : "the largest";
  return [
    "Each class's distribution.",
    shown.length < classes.length && `${shown.length} of ${classes.length} classes: ${which}.`,
    absent.length && `The sample has no rows of ${absent.join(", ")}.`,
  ].filter(Boolean).join(" ");
}

/** Gives the caption. `isBlank` says that there is nothing to draw. */
export function showRows(evaluation, entry, isBlank) {
  const side = entry.kind === "latent_latent" ? "latents" : "factors";
  const x = sampleOf(evaluation, "latents", entry.row),
    y = sampleOf(evaluation, side, entry.column);
  const isKnown = (i) => Number.isFinite(x.values[i] + y.values[i]);
  const rows = x && y ? [...x.values.keys()].filter(isKnown) : [];
  const hasNone = isBlank || entry.kind === JOINT;
  byId("rows").hidden = hasNone || rows.length < FEWEST_POINTS;
  if (hasNone) return "";
  if (rows.length < FEWEST_POINTS) return "No rows of this pair are here for this evaluation.";
  const [xs, ys] = [x, y].map(({ values }) => rows.map((i) => values[i]));
  const named = classesToldApart(evaluation, entry).map(({ name }) => name);
  const caption = y.classes
    ? drawClasses(axisFor(xs), ys, y.classes, named, entry)
    : drawPoints(axisFor(xs), axisFor(ys), entry);
  return `A sample of ${rows.length.toLocaleString("en")} rows. ${caption}`;
}
