// Each factor against the layer, as a plot and as a table. A click opens that layer.

import { label } from "./charts.js";
import { colourOf, GREY } from "./colours.js";
import { JOINT, jointEntry, lookUp } from "./data.js";
import { actionButton, byId, legendItem, table, tableRow } from "./dom.js";
import { columnsIn, drawPanels } from "./panels.js";
import { offerPicture, offerTable, origin, valueColumns } from "./saving.js";
import { flagNote, textOf } from "./values.js";
import { titleOf } from "./view.js";

const DEPTH_PANEL = 300;
const TICK = { most: 12, letters: 14, pixelsOfLetter: 6.5 };

/** What all names start with, up to a dot. */
function stemOf(names) {
  const stems = [...names[0].matchAll(/\./g)].map(({ index }) => names[0].slice(0, index + 1));
  return stems.findLast((each) => names.every((name) => name.startsWith(each))) ?? "";
}

/** As many names as fit into a panel of this width. */
function layerAxis(names, width) {
  const labels = names.map((name) => name.slice(stemOf(names).length));
  const letters = Math.min(TICK.letters, Math.max(...labels.map((each) => each.length))) + 1;
  const fit = Math.min(TICK.most, (width - 50) / TICK.pixelsOfLetter / letters);
  const tickvals = [...names.keys()].filter((i) => i % Math.ceil(names.length / fit) === 0);
  const ticktext = tickvals.map((place) => label(labels[place], TICK.letters));
  return { tickvals, ticktext, range: [-0.5, names.length - 0.5] };
}

/** Those that any layer has. `key` is where a layer keeps it. */
function seriesOf(layers) {
  const baseline = layers.map(([, layer]) => layer.baselineName).find(Boolean);
  return [
    { key: JOINT, name: "all together", colour: colourOf(0) },
    { key: "best", name: "the best unit", colour: colourOf(1) },
    { key: "baseline", name: `all together, ${baseline}`, colour: colourOf(0), dash: "dash" },
  ].filter(({ key }) => layers.some(([, layer]) => layer[key].length));
}

function depthPanel({ layers, unit }, factor) {
  const curves = seriesOf(layers).map((series) => ({
    ...series,
    points: layers.map(([place, layer], x) => {
      const estimate = lookUp(layer, series.key, factor);
      const name = estimate?.row === null ? "no unit stands out" : estimate?.row;
      return { x, place, estimate, name };
    }),
  }));
  return { title: factor, unit, curves, ceiling: lookUp(layers[0][1], "entropy", factor) };
}

function depthCell(go, [layer, evaluation], column, key) {
  const estimate = lookUp(evaluation, key, column), row = estimate?.row;
  if (row === null) return "none";
  if (!estimate || key === "baseline") return textOf(estimate);
  const entry = key === JOINT ? jointEntry(column) : { kind: "latent_factor", row, column };
  const text = (row ? `${row}: ` : "") + textOf(estimate);
  return actionButton([layer, entry], () => go({ layer, ...entry }), text);
}

function showDepthTable({ run, go }, whole) {
  const { layers, depthFactors, unit } = whole;
  const columns = depthFactors.flatMap((factor) =>
    seriesOf(layers).map(({ key, name }) => ({ factor, key, name }))
  );
  const header = ["layer", ...columns.map(({ factor, name }) => `${factor}: ${name} (${unit})`)];
  const rows = layers.map((layer) =>
    tableRow(layer[0], columns.map(({ factor, key }) => depthCell(go, layer, factor, key)))
  );
  byId("depth-table").replaceChildren(table("chips", header, rows));
  const cells = layers.flatMap(([layer, evaluation]) =>
    columns.map((column) => (
      { ...column, layer, estimate: lookUp(evaluation, column.key, column.factor) }
    ))
  );
  offerTable("layers.csv", () =>
    cells.map(({ layer, factor, name, estimate }) => ({
      ...origin({ name: run.name, layer }, whole),
      factor,
      curve: name,
      latent: estimate?.row,
      ...valueColumns(estimate, unit),
    })));
  return flagNote(cells.map(({ estimate }) => estimate));
}

/** It keeps a unit that the address names. Otherwise it opens the best for the panel's factor. */
function openClicked(go, { layers, depthFactors }, { x, data }) {
  const [layer] = layers[x], column = depthFactors[Number(data.xaxis.slice(1) || 1) - 1];
  go((asked) => "row" in asked ? { layer } : { layer, kind: null, row: null, column });
}

export function showDepth(view) {
  const whole = view.allLayers.evaluations[view.index], target = byId("depth-plot");
  const { layers, depthFactors } = whole;
  byId("depth").hidden = !depthFactors.length;
  if (!depthFactors.length) return;
  const names = layers.map(([name]) => name), stem = stemOf(names);
  const columns = Math.min(depthFactors.length, columnsIn(target, DEPTH_PANEL));
  const panels = depthFactors.map((factor) => depthPanel(whole, factor));
  drawPanels(target, panels, DEPTH_PANEL, {
    xaxis: layerAxis(names, target.clientWidth / columns),
    cursorAt: names.includes(view.run.layer) ? names.indexOf(view.run.layer) : null,
  });
  target.removeAllListeners("plotly_click");
  target.on("plotly_click", ({ points }) => openClicked(view.go, whole, points[0]));
  const legend = seriesOf(layers);
  if (panels.some(({ ceiling }) => ceiling)) {
    legend.push({ name: "the factor's entropy", colour: GREY, dash: "dot" });
  }
  byId("depth-legend").replaceChildren(...legend.map(legendItem));
  byId("depth-note").textContent = [
    stem && `Each layer's name starts with “${stem}”.`,
    "All together is mostly a lower bound. Click a layer to open it.",
    showDepthTable(view, whole),
  ].join(" ").trim();
  const title = `MI by layer: ${titleOf({ run: view.allLayers, evaluation: whole })}`;
  offerPicture("layers.png", () => target, title, legend);
}
