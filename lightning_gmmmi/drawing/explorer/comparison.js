// Several runs side by side, all in the unit of the one on show.

import { overTraining } from "./charts.js";
import { colourOf } from "./colours.js";
import { atLayer, DATA, JOINT } from "./data.js";
import { annotated, byId, legendItem, table, tableRow } from "./dom.js";
import { drawPanels, MOST_PANELS } from "./panels.js";
import { meaningOf, nameOf, quantitiesIn, unitOf, valueIn } from "./quantities.js";
import { offerPicture, offerTable, origin, valueColumns } from "./saving.js";
import { flagNote, textOf } from "./values.js";

const RUN_PANEL = 250;

const endOf = ({ evaluations }) =>
  evaluations.findLast((each) => !each.apart) ?? evaluations.at(-1);

function runHeading(run, shown) {
  const { step, unit, given } = endOf(run);
  const units = unit === shown.unit ? `in ${unit}` : `in ${shown.unit}, converted from ${unit}`;
  return annotated(run.name, [run.layer, `step ${step}`, units, given].filter(Boolean).join(", "));
}

function showEnds(runs, quantities, shown) {
  const ends = (quantity) => runs.map((run) => valueIn(endOf(run), quantity, shown));
  const rows = quantities.map((quantity) => {
    const cells = ends(quantity).map((estimate) => textOf(estimate, unitOf(quantity, shown)));
    return tableRow(annotated(nameOf(quantity), meaningOf(quantity)), cells);
  });
  const header = ["", ...runs.map((run) => runHeading(run, shown))];
  byId("last-values").replaceChildren(table("quantities", header, rows));
  const flags = flagNote(quantities.flatMap(ends));
  byId("comparison-note").textContent = `The end of each run's curve. ${flags}`;
  offerTable(
    "runs.csv",
    () =>
      quantities.flatMap((quantity) =>
        ends(quantity).map((estimate, index) => ({
          ...origin(runs[index], endOf(runs[index])),
          score: quantity.key === JOINT ? `joint/${quantity.name}` : quantity.name,
          ...valueColumns(estimate, unitOf(quantity, shown)),
        }))
      ),
  );
}

function showRunCurves(runs, quantities, shown) {
  const legend = runs.map(({ name, layer }, index) => (
    { name: layer ? `${name}, ${layer}` : name, colour: colourOf(index) }
  ));
  const panels = quantities.slice(0, MOST_PANELS).map((quantity) => ({
    title: nameOf(quantity),
    unit: unitOf(quantity, shown),
    curves: runs.map((run, index) => (
      { ...legend[index], points: overTraining(run, (each) => valueIn(each, quantity, shown)) }
    )),
  }));
  byId("run-legend").replaceChildren(...legend.map(legendItem));
  drawPanels(byId("compared"), panels, RUN_PANEL);
  offerPicture("runs.png", () => byId("compared"), "Runs against the step", legend);
}

export function showComparison({ run: { layer }, evaluation }) {
  const runs = DATA.runs.map((run) => atLayer(run, layer));
  const quantities = ["scores", JOINT].flatMap((key) => quantitiesIn(runs, key));
  byId("comparison").hidden = runs.length < 2 || !quantities.length;
  if (byId("comparison").hidden) return;
  showEnds(runs, quantities, evaluation);
  showRunCurves(runs, quantities, evaluation);
}
