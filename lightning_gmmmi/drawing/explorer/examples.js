// What makes a unit fire: the inputs on which it is highest and lowest, and the classes it tells apart.

import { JOINT, sampleOf } from "./data.js";
import { byId, element, note } from "./dom.js";

function examplesOf({ examples }, { kind, row }) {
  const unit = kind !== JOINT && new Map(examples?.units).get(row);
  return unit ? { highest: unit[0], lowest: unit[1], classes: unit[2] } : null;
}

/** The highest first. */
export function classesToldApart(evaluation, entry) {
  const all = entry.kind === "latent_factor" && examplesOf(evaluation, entry)?.classes || [];
  return all.filter(([factor]) => factor === entry.column).map(([, name, auc]) => ({ name, auc }));
}

/** Says so if the latent has one value throughout. Its examples have the extremes of all rows. */
export function neverFires(evaluation, entry) {
  if (entry.kind === JOINT) return "";
  const unit = examplesOf(evaluation, entry);
  const extremes = unit ? [...unit.highest, ...unit.lowest].map(([, value]) => value) : [];
  const sampled = sampleOf(evaluation, "latents", entry.row)?.values.filter(Number.isFinite) ?? [];
  const [value] = [...extremes, ...sampled];
  if (value === undefined || new Set(extremes).size > 1 || new Set(sampled).size > 1) return "";
  const rows = unit ? "every row" : `all ${sampled.length.toLocaleString("en")} sampled rows`;
  return `${entry.row} never fires: it is ${+value.toPrecision(4)} on ${rows}.`;
}

/** An input is a WebP image in base64, or [text before, token, text after]. */
function exampleItem(input, value) {
  const number = element("small", {}, value.toPrecision(3));
  if (typeof input === "string") {
    const image = element("img", { src: `data:image/webp;base64,${input}`, alt: "an input" });
    return element("li", { className: "image" }, image, number);
  }
  const [before, token, after] = input;
  const text = element("span", {}, before, token && element("mark", {}, token), after);
  return element("li", {}, number, text);
}

function classesText(classes) {
  if (!classes.length) return [];
  const sentence = (start, listed) =>
    listed.length &&
    `${start} ${listed.map(({ name, auc }) => `${name} (${auc.toFixed(2)})`).join(", ")}.`;
  const high = sentence("High on", classes.filter(({ auc }) => auc > 0.5));
  const low = sentence("Low on", classes.filter(({ auc }) => auc < 0.5).toReversed());
  return [
    element("p", { id: "classes" }, [high, low].filter(Boolean).join(" ")),
    note("In brackets: the chance that the unit is higher on that class than on another (AUC)."),
  ];
}

/** `isBlank` says that there is nothing to show. */
export function showExamples({ run, evaluation, entry }, isBlank) {
  const target = byId("examples"), unit = examplesOf(evaluation, entry);
  if (isBlank || entry.kind === JOINT || !run.evaluations.some((each) => each.examples)) {
    return target.replaceChildren();
  }
  if (!unit) {
    const which = evaluation.examples
      ? "this unit. Those that hold the most have them"
      : "this step";
    return target.replaceChildren(note(`No examples are here for ${which}.`));
  }
  const { inputs } = evaluation.examples;
  const list = (id, title, ends) => [
    element("h3", {}, title),
    element("ul", { id }, ...ends.map(([place, value]) => exampleItem(inputs[place], value))),
  ];
  // A unit that seldom fires has fewer rows above its floor than the list has places.
  const firing = unit.highest.filter(([, value], i) => !i || value > unit.lowest[0][1]);
  target.replaceChildren(
    ...classesText(classesToldApart(evaluation, entry)),
    ...list("highest", `Where ${entry.row} is highest`, firing),
    ...list("lowest", "And lowest", unit.lowest),
  );
}
