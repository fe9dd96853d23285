// The page's data. Arrays are base64, and are decoded when they are first read.
// An estimate is {mean, std, low, high, flags}, with null for what is unknown.

import { byId } from "./dom.js";

export const DATA = JSON.parse(byId("data").textContent);
export const JOINT = "joint";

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

/** `entry` is {kind, row, column}, where kind is a matrix's name or JOINT. Null if there is none. */
export function estimateOf(evaluation, { kind, row, column }) {
  if (kind === JOINT) return new Map(evaluation.joint).get(column) ?? null;
  const matrix = evaluation[kind];
  if (!matrix || (kind === "latent_latent" && row === column)) return null;
  const i = position(matrix, "rows", row), j = position(matrix, "columns", column);
  if (i === undefined || j === undefined) return null;
  const at = (key, Kind) => array(matrix, key, Kind)[i * matrix.columns.length + j];
  const [mean, std, low, high] = ["mean", "std", "low", "high"].map((key) => {
    const value = at(key, Float32Array);
    return Number.isNaN(value) ? null : value;
  });
  const bits = at("flags", Uint32Array);
  const flags = Object.keys(DATA.flags).filter((_, bit) => bits >> bit & 1);
  return { mean, std, low, high, flags, firstPass: bits >>> 31 === 1 };
}

/** In one of an evaluation's lists of [name, value]. */
export const lookUp = (evaluation, key, name) => new Map(evaluation[key]).get(name) ?? null;

/** The names of a run's layers, after "" if it has latents of its own. */
export function layersOf(run) {
  const names = run.evaluations.toReversed().flatMap((each) => each.layers.map(([name]) => name));
  const hasOwn = run.evaluations.some((each) => each.scores.length || !each.layers.length);
  return [...new Set([...(hasOwn ? [""] : []), ...names])];
}

/** A run as if it had only this layer, or else its own latents or its last layer. */
export function atLayer(run, wanted) {
  const names = layersOf(run), layer = names.includes(wanted) ? wanted : names[0] && names.at(-1);
  const none = { latent_factor: null, latent_latent: null, scores: [], joint: [], examples: null };
  const own = (each) => layer ? lookUp(each, "layers", layer) ?? { ...each, ...none } : each;
  return { name: run.name, layer, evaluations: run.evaluations.map(own) };
}

export const isSure = ({ mean, low }) => (low ?? mean) > 0;
export const warningFlags = ({ flags }) => flags.filter((flag) => flag !== "lower_bound");

/** The value and its error bar, to as many decimals as that warrants. */
export function textsOf({ mean, std, flags }) {
  if (mean === null) return ["n/a", ""];
  const sign = flags.includes("lower_bound") ? "≥ " : "";
  if (std === null) return [sign + mean.toFixed(3), ""];
  const decimals = std > 0 && std < 0.0005 ? 4 : std < 0.1 ? 3 : 2;
  return [sign + mean.toFixed(decimals), `± ${std.toFixed(decimals)}`];
}

/** The stored rows of one of "latents" or "factors", with NaN where missing; or null. */
export function sampleOf(evaluation, side, name) {
  const sample = evaluation.sample?.[side];
  const index = sample && position(sample, "names", name);
  if (index === undefined || index === null) return null;
  const all = array(sample, "levels", Uint16Array), count = all.length / sample.names.length;
  const [low, step] = sample.scales[index];
  const levels = all.subarray(index * count, (index + 1) * count);
  const values = Array.from(levels, (level) => level === 0xffff ? NaN : low + step * level);
  return { values, classes: sample.classes[index] };
}
