// The single numbers of an evaluation. Each is {key, name}: one of its "scores", or a JOINT.

import { DATA, JOINT, lookUp } from "./data.js";
import { converted } from "./values.js";

/** Those that any evaluation of these runs has. */
export function quantitiesIn(runs, key) {
  const lists = runs.flatMap((run) => run.evaluations.map((each) => each[key]));
  const names = lists.sort((a, b) => b.length - a.length).flat().map(([name]) => name);
  return [...new Set(names)].map((name) => ({ key, name }));
}

const isMI = ({ key, name }) => key === JOINT || DATA.inUnitOfMI.includes(name);

export const unitOf = (quantity, evaluation) => isMI(quantity) ? evaluation.unit : "";
export const nameOf = ({ key, name }) => key === JOINT ? `all latents and ${name}` : name;

export function meaningOf({ key, name }) {
  return key === JOINT ? "How much do all latents together tell of it?" : DATA.meanings[name] ?? "";
}

/** Its estimate in this evaluation, in the unit of the one that is `shown`. */
export function valueIn(evaluation, quantity, shown) {
  const estimate = lookUp(evaluation, quantity.key, quantity.name);
  return isMI(quantity) ? converted(estimate, evaluation, shown) : estimate;
}
