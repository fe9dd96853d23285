// The scores of one run: now, and over training.

import { overTraining } from "./charts.js";
import { colourOf } from "./colours.js";
import { annotated, byId, table, tableRow } from "./dom.js";
import { drawPanels } from "./panels.js";
import { meaningOf, quantitiesIn, unitOf, valueIn } from "./quantities.js";
import { offerPicture, offerTable, origin, valueColumns } from "./saving.js";
import { flagNote, textOf } from "./values.js";
import { titleOf } from "./view.js";

const SCORE_PANEL = 155;

function scorePanel({ run, evaluation }, score) {
  const points = overTraining(run, (each) => valueIn(each, score, evaluation));
  const curves = [{ points, name: score.name, colour: colourOf(0) }];
  return { title: score.name, unit: unitOf(score, evaluation), curves };
}

/** Of every step. */
function scoreRecords(run, scores) {
  return run.evaluations.flatMap((each) =>
    scores.filter((score) => valueIn(each, score, each)).map((score) => ({
      ...origin(run, each),
      score: score.name,
      ...valueColumns(valueIn(each, score, each), unitOf(score, each)),
    }))
  );
}

export function showScores(view) {
  const { run, evaluation } = view, scores = quantitiesIn([run], "scores");
  const now = (score) => valueIn(evaluation, score, evaluation), plot = byId("score-curves");
  const rows = scores.map((score) =>
    tableRow(annotated(score.name, meaningOf(score)), [
      textOf(now(score), unitOf(score, evaluation)),
    ])
  );
  byId("overview").hidden = !scores.length;
  byId("scores").replaceChildren(table("quantities", [], rows));
  byId("scores-note").textContent = `Scores without a unit run from 0 to 1, and higher is better. ${
    flagNote(scores.map(now))
  }`;
  offerTable("scores.csv", () => scoreRecords(run, scores));
  plot.hidden = byId("scores.png").hidden = !scores.length || run.evaluations.length < 2;
  if (plot.hidden) return;
  const panels = scores.map((score) => scorePanel(view, score));
  drawPanels(plot, panels, SCORE_PANEL, { cursorAt: evaluation.step });
  offerPicture("scores.png", () => plot, `Scores against the step: ${titleOf(view, false)}`);
}
