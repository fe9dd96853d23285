// The scores of one run over training, and those of several runs side by side.

import { colourOf, drawPanels } from "./charts.js";
import { atLayer, DATA, lookUp, textsOf } from "./data.js";
import { byId, element, note, table, tableRow } from "./dom.js";

const WIDE_PANEL = 250;
const MOST_PANELS = 36;

const textOf = (estimate) => estimate ? textsOf(estimate).join(" ") : "";

function namesIn(runs, key) {
  const lists = runs.flatMap((run) => run.evaluations.map((each) => each[key]));
  return [...new Set(lists.sort((a, b) => b.length - a.length).flat().map(([name]) => name))];
}

function curve(run, key, name, index) {
  const points = run.evaluations.map((each) => [each.step, lookUp(each, key, name), each.apart]);
  return { points, name: run.name, colour: colourOf(index) };
}

export function showScores({ run, evaluation }) {
  const names = namesIn([run], "scores"), target = byId("scores");
  const now = (name) => lookUp(evaluation, "scores", name);
  byId("overview").hidden = !names.length;
  if (target.layout) globalThis.Plotly.purge(target);
  if (run.evaluations.length < 2) {
    target.replaceChildren(table("", [], names.map((name) => tableRow(name, [textOf(now(name))]))));
  } else if (names.length) {
    const title = (name) => `${name}  ${now(name) ? textsOf(now(name))[0] : ""}`;
    const panels = names.map((name) => ({
      title: title(name),
      curves: [curve(run, "scores", name, 0)],
    }));
    target.replaceChildren();
    drawPanels(target, panels, evaluation.step);
  }
}

export function showComparison({ layer }) {
  const runs = DATA.runs.map((run) => atLayer(run, layer));
  byId("comparison").hidden = runs.length < 2;
  if (runs.length < 2) return;
  const items = [
    ...namesIn(runs, "scores").map((name) => ({ key: "scores", name, title: name })),
    ...namesIn(runs, "joint").map((name) => ({
      key: "joint",
      name,
      title: `all latents and ${name}`,
    })),
  ];
  const header = runs.map((run, index) =>
    element(
      "span",
      { style: `color: ${colourOf(index)}` },
      run.name,
      run.layer && ` (${run.layer})`,
    )
  );
  const lasts = runs.map(({ evaluations }) =>
    evaluations.findLast((each) => !each.apart) ?? evaluations.at(-1)
  );
  const rows = items.map(({ key, name, title }) =>
    tableRow(title, lasts.map((last) => textOf(lookUp(last, key, name))))
  );
  byId("last-values").replaceChildren(
    table("", ["", ...header], rows),
    note("The end of each run's curve."),
  );
  const panels = items.slice(0, MOST_PANELS).map(({ key, name, title }) => ({
    title,
    curves: runs.map((run, index) => curve(run, key, name, index)),
  }));
  if (panels.length) drawPanels(byId("compared"), panels, null, WIDE_PANEL);
}
