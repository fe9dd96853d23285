// The settings of a sweep, each over its seeds: as a table, as differences and as a plot.

import { label } from "./charts.js";
import { colourOf } from "./colours.js";
import { DATA, JOINT } from "./data.js";
import { annotated, byId, element, note, table, tableRow } from "./dom.js";
import { drawPanels, MOST_PANELS } from "./panels.js";
import { meaningOf } from "./quantities.js";
import { offerPicture, offerTable, valueColumns } from "./saving.js";
import { textsOf } from "./values.js";

const SWEEP_PANEL = 220;

function sweepLabel({ name, score, unit }) {
  const meaning = meaningOf({ key: score ? "scores" : JOINT, name: score });
  return annotated(name, unit ? `${meaning} In ${unit}.` : meaning);
}

function showMeans({ title, table: [header, ...rows], scores, headings, notes }) {
  const body = rows.map(([name, ...cells], index) =>
    tableRow(scores[index] ? sweepLabel(scores[index]) : name, cells)
  );
  byId("sweep-title").textContent = title;
  byId("sweep-table").replaceChildren(table("quantities", header, body));
  byId("sweep-notes").replaceChildren(...notes.map(note));
  offerTable(
    "sweep.csv",
    () =>
      scores.flatMap(({ name, unit, means, runs }) =>
        headings.map((setting, index) => (
          { setting, score: name, ...valueColumns(means[index], unit), n_seeds: runs[index].length }
        ))
      ),
  );
}

function differenceCell(difference, unit) {
  if (!difference) return "";
  const { low, high, paired } = difference, text = [...textsOf(difference), unit].join(" ").trim();
  if (low === null) return text;
  const interval = `${low.toFixed(3)} to ${high.toFixed(3)}${paired ? ", paired" : ""}`;
  return annotated(low > 0 || high < 0 ? element("b", {}, text) : text, interval);
}

function showDifferences({ headings, scores }, base) {
  const others = [...headings.keys()].filter((index) => index !== base);
  const rows = scores.map(({ name, unit, differences }) =>
    tableRow(name, others.map((index) => differenceCell(differences[base][index], unit)))
  );
  const header = ["", ...others.map((index) => headings[index])];
  byId("sweep-differences").replaceChildren(table("quantities", header, rows));
  offerTable(
    "differences.csv",
    () =>
      scores.flatMap(({ name, unit, differences }) =>
        others.map((index) => ({
          setting: headings[index],
          other: headings[base],
          score: name,
          ...valueColumns(differences[base][index], unit),
          paired: differences[base][index]?.paired,
        }))
      ),
  );
}

function sweepPanel({ positions, headings }, { name, unit, means, runs }) {
  // One seed has no error bar, and its interval would fill the panel.
  const drawn = (each) => each?.std === null ? { ...each, low: null, high: null } : each;
  const points = means.map((each, index) => (
    { x: positions[index], place: headings[index], estimate: drawn(each) }
  ));
  const dots = runs.flatMap((values, index) => values.map((value) => [positions[index], value]));
  return { title: name, unit, curves: [{ points, name, colour: colourOf(0) }], dots };
}

function drawSweep(sweep) {
  const { positions, labels, scores, by } = sweep, title = `Against ${by || "the setting"}`;
  const xaxis = { tickvals: positions, ticktext: labels.map((each) => label(each, 12)) };
  const panels = scores.slice(0, MOST_PANELS).map((score) => sweepPanel(sweep, score));
  byId("sweep-by").textContent = title;
  drawPanels(byId("sweep-plot"), panels, SWEEP_PANEL, { xaxis });
  offerPicture("sweep.png", () => byId("sweep-plot"), `${title}. ${sweep.title}`);
}

export function showSweep({ base }) {
  const { sweep } = DATA;
  byId("sweep").hidden = !sweep;
  if (!sweep) return;
  showMeans(sweep);
  byId("sweep-latex").textContent = sweep.latex;
  const hasOthers = sweep.headings.length > 1 && sweep.scores.length > 0;
  byId("sweep-others").hidden = byId("sweep-chart").hidden = !hasOthers;
  if (!hasOthers) return;
  showDifferences(sweep, base);
  drawSweep(sweep);
}
