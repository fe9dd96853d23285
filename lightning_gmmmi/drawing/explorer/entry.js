// The open entry: its value and flags, and its curve over training.

import { banded, cursor, draw, MARGIN, overTraining, titled } from "./charts.js";
import { colourOf, GREY } from "./colours.js";
import { DATA, estimateOf, JOINT, jointEntry } from "./data.js";
import { byId, element } from "./dom.js";
import { neverFires, showExamples } from "./examples.js";
import { showRows } from "./rows.js";
import { offerPicture, offerTable, origin, valueColumns } from "./saving.js";
import { converted, isAboveZero, percentOf, shareOf, textOf } from "./values.js";
import { titleOf } from "./view.js";

const latentOf = ({ kind, row }) => kind === JOINT ? "All latents" : row;

function showCurve({ run, evaluation, entry }) {
  byId("curve").hidden = run.evaluations.length < 2;
  if (byId("curve").hidden) return;
  const traces = (shown, colour) => {
    const estimateAt = (each) => converted(estimateOf(each, shown), each, evaluation);
    const points = overTraining(run, estimateAt);
    return banded({ points, name: latentOf(shown), colour }, evaluation.unit);
  };
  const hasJoint = entry.kind === "latent_factor" && evaluation.joint.length;
  const together = hasJoint ? traces(jointEntry(entry.column), GREY) : [];
  draw(byId("entry-curve"), [...together, ...traces(entry, colourOf(0))], {
    height: 210,
    margin: MARGIN,
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: titled("step"),
    yaxis: { ...titled(`MI (${evaluation.unit})`), rangemode: "tozero" },
    shapes: [cursor(evaluation.step)],
  });
}

function notesOn(estimate, evaluation, { kind, column }) {
  const { low, high, firstPass, isSurelyHeld, flags } = estimate;
  const share = kind !== "latent_latent" && shareOf(estimate, evaluation, column);
  const mayBeChance = isSurelyHeld === false && isAboveZero(estimate);
  const remarks = [
    low !== null && `95% interval: ${low.toFixed(3)} to ${high.toFixed(3)} ${evaluation.unit}.`,
    share && `Share of ${column}: ${percentOf(share)}.`,
    mayBeChance && "Among so many entries, one this high may be chance.",
    firstPass && "Counted by the first pass, without a full fit.",
  ];
  return [
    ...remarks.filter(Boolean).map((text) => element("li", {}, text)),
    ...flags.map((flag) => element("li", { className: "flag" }, DATA.flags[flag])),
  ];
}

function entryRecords({ run, entry }) {
  return run.evaluations.filter((each) => estimateOf(each, entry)).map((each) => ({
    ...origin(run, each),
    latent: entry.row,
    [entry.kind === "latent_latent" ? "other" : "factor"]: entry.column,
    ...valueColumns(estimateOf(each, entry), each.unit),
  }));
}

export function showEntry(view) {
  const { evaluation, entry } = view;
  byId("entry").hidden = byId("to-entry").hidden = !entry;
  if (!entry) return;
  const estimate = estimateOf(evaluation, entry), name = `${latentOf(entry)} and ${entry.column}`;
  const value = textOf(estimate, evaluation.unit) || "Not in this layer and step";
  const constant = neverFires(evaluation, entry), isBlank = !estimate || Boolean(constant);
  byId("entry-name").textContent = name;
  byId("entry-value").textContent = value;
  byId("to-entry").textContent = `${name}: ${value} ↓`;
  byId("to-entry").onclick = () => byId("entry").scrollIntoView();
  byId("entry-notes").replaceChildren(...(estimate ? notesOn(estimate, evaluation, entry) : []));
  showExamples(view, isBlank);
  byId("entry-caption").textContent = showRows(evaluation, entry, isBlank) || constant;
  showCurve(view);
  offerTable("entry.csv", () => entryRecords(view));
  offerPicture("rows.png", () => byId("entry-rows"), `${name}, ${value}: ${titleOf(view)}`);
  offerPicture("entry.png", () => byId("entry-curve"), `${name}: ${titleOf(view, false)}`);
}
