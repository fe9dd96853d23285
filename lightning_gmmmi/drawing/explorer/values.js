// Estimates as text, as shares, and in another unit.

import { DATA } from "./data.js";

const BOUND = "lower_bound";
const NUMBERS = ["mean", "std", "low", "high"];

export const isAboveZero = ({ mean, low }) => (low ?? mean) > 0;
export const warningFlags = ({ flags }) => flags.filter((flag) => flag !== BOUND);
export const asBound = (estimate) => ({ ...estimate, flags: [...warningFlags(estimate), BOUND] });

/** The value and its error bar, to as many decimals as that warrants. */
export function textsOf({ mean, std, flags }, decimals = null) {
  if (mean === null) return ["n/a", ""];
  const sign = flags.includes(BOUND) ? "≥ " : "";
  if (std === null) return [sign + mean.toFixed(decimals ?? 3), ""];
  decimals ??= std > 0 && std < 0.0005 ? 4 : std < 0.1 ? 3 : 2;
  return [sign + mean.toFixed(decimals), `± ${std.toFixed(decimals)}`];
}

/** As in "≥ 0.52 ± 0.11* nat". */
export function textOf(estimate, unit = "") {
  if (!estimate) return "";
  const mark = warningFlags(estimate).length ? "*" : "";
  return `${textsOf(estimate).join(" ").trim()}${mark} ${unit}`.trim();
}

/** What the * on any of these estimates stands for. */
export function flagNote(estimates) {
  const flags = new Set(estimates.filter(Boolean).flatMap(warningFlags));
  return [...flags].map((flag) => `* ${DATA.flags[flag]}`).join(" ");
}

function mapped(estimate, change) {
  const numbers = NUMBERS.map((
    key,
  ) => [key, estimate[key] === null ? null : change(estimate[key])]);
  return { ...estimate, ...Object.fromEntries(numbers) };
}

/** An MI of the evaluation `from`, in the unit of the evaluation `to`. */
export function converted(estimate, from, to) {
  return estimate && mapped(estimate, (value) => value * to.unitsPerNat / from.unitsPerNat);
}

/**
 * How much of a factor an MI is: I / H or, for a continuous factor, 1 - exp(-2 I) (Linfoot 1957).
 * Its error bar is that of I times the slope. Null if there is nothing to know, or H is not here.
 */
export function shareOf(estimate, evaluation, factor) {
  const entropy = new Map(evaluation.entropy).get(factor);
  if (!estimate || estimate.mean === null || entropy === undefined || entropy === 0) return null;
  const rate = 2 / evaluation.unitsPerNat;
  const share = (value) => entropy ? Math.min(1, value / entropy) : -Math.expm1(-rate * value);
  const slope = entropy ? 1 / entropy : rate * Math.exp(-rate * estimate.mean);
  return { ...mapped(estimate, share), std: estimate.std === null ? null : estimate.std * slope };
}

export function percentOf(share) {
  if (!share) return "";
  const percent = mapped(share, (value) => 100 * value);
  return `${textsOf(percent, percent.std < 1 ? 1 : 0).join(" ").trim()}%`;
}
