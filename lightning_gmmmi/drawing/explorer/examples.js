// What makes a unit fire: the inputs on which it is highest and lowest, and the classes it tells apart.

import { JOINT } from "./data.js";
import { byId, element, note } from "./dom.js";

/** An input is a WebP image in base64, or [text before, token, text after]. */
function shown(input, value) {
  const number = element("small", {}, value.toPrecision(3));
  if (typeof input === "string") {
    const image = element("img", { src: `data:image/webp;base64,${input}`, alt: "an input" });
    return element("li", { className: "image" }, image, number);
  }
  const [before, token, after] = input;
  const text = element("span", {}, before, token && element("mark", {}, token), after);
  return element("li", {}, number, text);
}

function toldApart(classes, factor) {
  const listed = (side) =>
    classes.filter(([of, , auc]) => of === factor && Math.sign(auc - 0.5) === side)
      .sort((a, b) => side * (b[2] - a[2]))
      .map(([, name, auc]) => `${name} (${auc.toFixed(2)})`).join(", ");
  const parts = [listed(1) && `High on ${listed(1)}.`, listed(-1) && `Low on ${listed(-1)}.`];
  if (!parts.some(Boolean)) return [];
  return [
    element("p", { id: "classes" }, parts.join(" ").trim()),
    note("In brackets: the chance that the unit is higher on that class than on another (AUC)."),
  ];
}

export function showExamples({ run, evaluation, entry }) {
  const target = byId("examples"), { examples } = evaluation;
  target.hidden = entry.kind === JOINT || !run.evaluations.some((each) => each.examples);
  const unit = new Map(examples?.units).get(entry.row);
  if (!unit) {
    const which = examples ? "this unit. Those that hold the most have them" : "this evaluation";
    return target.replaceChildren(note(`No examples are here for ${which}.`));
  }
  const [highest, lowest, classes] = unit;
  const list = (id, title, ends) => [
    element("h3", {}, title),
    element("ul", { id }, ...ends.map(([place, value]) => shown(examples.inputs[place], value))),
  ];
  target.replaceChildren(
    ...toldApart(classes, entry.column),
    ...list("highest", `Where ${entry.row} is highest`, highest),
    ...list("lowest", "And lowest", lowest),
  );
}
