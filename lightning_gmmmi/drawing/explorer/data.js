// The page's data. Arrays are base64, and are decoded when they are first read.
// An estimate is {mean, std, low, high, flags}, with null for what is unknown.

import { byId } from "./dom.js";

export const DATA = JSON.parse(byId("data").textContent);
export const JOINT = "joint";
export const MATRICES = ["latent_factor", "latent_latent"];

function array(owner, key, Kind) {
  if (typeof owner[key] === "string") {
    const text = atob(owner[key]), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    owner[key] = new Kind(bytes.buffer);
  }
  return owner[key];
}

function position(owner, key, name) {
  owner.positions ??= {};
  owner.positions[key] ??= new Map(owner[key].map((each, index) => [each, index]));
  return owner.positions[key].get(name);
}

/** In one of an evaluation's lists of [name, value]. */
export const lookUp = (evaluation, key, name) => new Map(evaluation[key]).get(name) ?? null;

export const jointEntry = (column) => ({ kind: JOINT, row: "all", column });

/** `entry` is {kind, row, column}, where kind is a matrix's name or JOINT. Null if there is none. */
export function estimateOf(evaluation, { kind, row, column }) {
  if (kind === JOINT) return lookUp(evaluation, JOINT, column);
  const matrix = evaluation[kind];
  if (!matrix || (kind === "latent_latent" && row === column)) return null;
  const i = position(matrix, "rows", row), j = position(matrix, "columns", column);
  if (i === undefined || j === undefined) return null;
  const at = (key, Kind) => array(matrix, key, Kind)[i * matrix.columns.length + j];
  const [mean, std, low, high] = ["mean", "std", "low", "high"].map((key) => {
    const value = at(key, Float32Array);
    return Number.isNaN(value) ? null : value;
  });
  const bits = at("flags", Uint32Array), hasBit = (bit) => (bits >>> bit & 1) === 1;
  const flags = Object.keys(DATA.flags).filter((_, bit) => hasBit(bit));
  return { mean, std, low, high, flags, isSurelyHeld: hasBit(30), firstPass: hasBit(31) };
}

/** The names of a run's layers, after "" if the model has latents besides them. */
export function layersOf(run) {
  const names = run.evaluations.toReversed().flatMap((each) => each.layers.map(([name]) => name));
  const hasLatents = run.evaluations.some((each) => each.scores.length || !each.layers.length);
  return [...new Set([...(hasLatents ? [""] : []), ...names])];
}

/** A run as if it had only this layer, or else the model's latents or its last layer. */
export function atLayer(run, wanted) {
  const names = layersOf(run), layer = names.includes(wanted) ? wanted : names[0] && names.at(-1);
  const nothing = { latent_factor: null, latent_latent: null, scores: [], joint: [], baseline: [] };
  const lacking = (each) => ({ ...each, ...nothing, sample: null, examples: null, usage: null });
  const part = (each) => layer ? lookUp(each, "layers", layer) ?? lacking(each) : each;
  return { name: run.name, layer, evaluations: run.evaluations.map(part) };
}

/**
 * The stored rows of one of "latents" or "factors", with NaN where missing; or null.
 * results/sample_levels.py says how levels and knots give the values.
 */
export function sampleOf(evaluation, side, name) {
  const sample = evaluation.sample?.[side];
  const index = sample && position(sample, "names", name);
  if (index === undefined || index === null) return null;
  const ofColumn = (key, Kind) => {
    const all = array(sample, key, Kind), count = all.length / sample.names.length;
    return all.subarray(index * count, (index + 1) * count);
  };
  const [Kind, missing] = sample.isCoarse ? [Uint8Array, 0xff] : [Uint16Array, 0xffff];
  const knots = ofColumn("knots", Float32Array);
  const levelsPerKnot = Math.floor((missing - 1) / (knots.length - 1));
  const values = Array.from(ofColumn("levels", Kind), (level) => {
    if (level === missing) return NaN;
    const place = level / levelsPerKnot, below = knots[Math.floor(place)];
    return below + (knots[Math.ceil(place)] - below) * (place % 1);
  });
  return { values, classes: sample.classes[index] };
}
