// What an address asks for, as far as the data has it. All that is on show is drawn from this view.

import { atLayer, DATA, estimateOf, JOINT, jointEntry, lookUp, MATRICES } from "./data.js";
import { bestLatents, byMI, isWide, orderNames } from "./order.js";

/** "120", and "120-2" for a second evaluation at that step. */
export function stepNames({ evaluations }) {
  const counts = new Map();
  return evaluations.map(({ step }) => {
    counts.set(step, (counts.get(step) ?? 0) + 1);
    return counts.get(step) > 1 ? `${step}-${counts.get(step)}` : `${step}`;
  });
}

/** The evaluation of that name, or the nearest, or else the last. */
function indexOfStep(run, name) {
  const exact = stepNames(run).indexOf(name), step = parseInt(name);
  if (exact >= 0) return exact;
  if (Number.isNaN(step)) return run.evaluations.length - 1;
  const distances = run.evaluations.map((each) => Math.abs(each.step - step));
  return distances.indexOf(Math.min(...distances));
}

/** With this factor, if there is one. Where no latent surely holds it, all latents together. */
function strongestEntry(evaluation, factor) {
  const kind = MATRICES.find((name) => evaluation[name]);
  const all = evaluation[kind]?.columns ?? evaluation.joint.map(([name]) => name);
  const columns = all.includes(factor) ? [factor] : all;
  const best = columns.flatMap((column) => bestLatents(evaluation, kind, column).slice(0, 1));
  const mean = (entry) => estimateOf(evaluation, entry).mean;
  if (best.length) return best.reduce((a, b) => mean(b) > mean(a) ? b : a);
  if (lookUp(evaluation, JOINT, columns[0])) return jointEntry(columns[0]);
  return kind ? byMI(evaluation, kind, columns[0])[0] ?? null : null;
}

function entryOf({ kind, row, column }, evaluation) {
  const isNamed = [JOINT, ...MATRICES].includes(kind) && row !== undefined && column !== undefined;
  return isNamed ? { kind, row, column } : strongestEntry(evaluation, column);
}

function substitutes(asked, { run, evaluation }) {
  const differs = (part, shown) => part in asked && asked[part] !== shown;
  return [
    differs("run", run.name) && `There is no run ${asked.run}.`,
    differs("layer", run.layer) && asked.layer && `This run has no layer ${asked.layer}.`,
    "step" in asked && parseInt(asked.step) !== evaluation.step &&
    `This run has no step ${asked.step}.`,
  ].filter(Boolean);
}

export function viewOf(asked) {
  const allLayers = DATA.runs.find(({ name }) => name === asked.run) ?? DATA.runs[0];
  const run = atLayer(allLayers, asked.layer), index = indexOfStep(run, asked.step);
  const evaluation = run.evaluations[index];
  const usualOrder = isWide(evaluation) ? "strongest" : "index";
  const view = {
    asked,
    allLayers, // the run as it is stored
    run, // at its layer
    index,
    step: stepNames(run)[index],
    evaluation,
    entry: entryOf(asked, evaluation),
    search: asked.search ?? "",
    order: orderNames(evaluation).has(asked.order) ? asked.order : usualOrder,
    base: Math.max(0, DATA.sweep?.headings.indexOf(asked.base) ?? 0),
  };
  return { ...view, substitutes: substitutes(asked, view) };
}

/** The address with what it left open filled in, so that a change of one part keeps the others. */
export function settled({ asked, run, step, entry }) {
  return { run: run.name, layer: run.layer || null, step, ...asked, ...entry };
}

/** Which numbers these are, for the title of a saved picture. */
export function titleOf({ run, evaluation }, hasStep = true) {
  const parts = [run.name, run.layer, hasStep && `step ${evaluation.step}`, evaluation.given];
  return parts.filter(Boolean).join(", ");
}
