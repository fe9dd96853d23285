// The settings of a sweep, each over its seeds: as a table, as differences and as a plot.

import { colourOf, drawPanels } from "./charts.js";
import { DATA, textsOf } from "./data.js";
import { byId, element, literal, note, shortened, table, tableRow } from "./dom.js";

const SWEEP_PANEL = 220;
const MOST_SWEEP_PANELS = 36;

function showDifferences({ headings, scores }) {
  const base = Number(byId("sweep-base").value), isOther = (_, index) => index !== base;
  const cell = (difference) =>
    difference
      ? element(difference.isSure ? "b" : "span", { title: difference.interval }, difference.text)
      : "";
  const rows = scores.map(({ name, differences }) =>
    tableRow(name, differences[base].filter(isOther).map(cell))
  );
  byId("sweep-differences").replaceChildren(table("", ["", ...headings.filter(isOther)], rows));
}

function sweepPanel({ positions, headings }, { name, means, runs }) {
  const describe = (position, estimate) =>
    literal(`${headings[positions.indexOf(position)]}: ${textsOf(estimate).join(" ")}`);
  // One seed has no error bar, and its interval would fill the panel.
  const drawn = (each) => each?.std === null ? { ...each, low: null, high: null } : each;
  const points = means.map((each, index) => [positions[index], drawn(each)]);
  const dots = runs.flatMap((values, index) => values.map((value) => [positions[index], value]));
  return { title: name, curves: [{ points, name, colour: colourOf(0), describe }], dots };
}

export function drawSweep() {
  const { sweep } = DATA;
  if (!sweep) return;
  const target = byId("sweep-plot"), width = target.parentElement.clientWidth;
  const xaxis = {
    tickvals: sweep.positions,
    ticktext: sweep.labels.map((label) => literal(shortened(label, 12))),
    tickangle: 0,
  };
  const panels = sweep.scores.slice(0, MOST_SWEEP_PANELS).map((each) => sweepPanel(sweep, each));
  const columns = Math.max(1, Math.floor(width / SWEEP_PANEL));
  drawPanels(target, panels, null, SWEEP_PANEL, { xaxis, columns });
}

export function showSweep() {
  const { sweep } = DATA;
  byId("sweep").hidden = !sweep;
  if (!sweep) return;
  const [header, ...rows] = sweep.table;
  byId("sweep-title").textContent = sweep.title;
  byId("sweep-table").replaceChildren(
    table("", header, rows.map(([name, ...cells]) => tableRow(name, cells))),
  );
  byId("sweep-notes").replaceChildren(...sweep.notes.map(note));
  byId("sweep-base").replaceChildren(
    ...sweep.headings.map((heading, value) => element("option", { value }, heading)),
  );
  byId("sweep-base").onchange = () => showDifferences(sweep);
  byId("sweep-others").hidden = byId("sweep-chart").hidden = sweep.headings.length < 2;
  byId("sweep-by").textContent = `Against ${sweep.by}`;
  byId("sweep-latex").textContent = sweep.latex;
  showDifferences(sweep);
  drawSweep();
}
