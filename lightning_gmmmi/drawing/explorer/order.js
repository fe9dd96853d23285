// Which latents a matrix shows, and in which order.

import { estimateOf, MATRICES } from "./data.js";

export const MOST_ROWS = 16;
const BY_FACTOR = "factor:";

export const latentsOf = (evaluation) =>
  evaluation[MATRICES.find((kind) => evaluation[kind])]?.rows ?? [];
export const isWide = (evaluation) =>
  MATRICES.some((kind) => evaluation[kind]?.shape[0] > MOST_ROWS);

function descending(items, valueOf) {
  const pairs = items.map((item) => [item, valueOf(item)]);
  return pairs.sort((a, b) => b[1] - a[1]).map(([item]) => item);
}

/** The entries of one column, the highest first. */
export function byMI(evaluation, kind, column) {
  const entries = (evaluation[kind]?.rows ?? []).map((row) => ({ kind, row, column }));
  const present = entries.filter((entry) => estimateOf(evaluation, entry));
  return descending(present, (entry) => estimateOf(evaluation, entry).mean ?? 0);
}

/** The same, without those that may be noise. */
export function bestLatents(evaluation, kind, column) {
  return byMI(evaluation, kind, column).filter((each) => estimateOf(evaluation, each).isSurelyHeld);
}

/** Each order's name in the address, and in the menu. */
export function orderNames(evaluation) {
  const factors = evaluation.latent_factor?.columns ?? [];
  return new Map([
    ["strongest", "Strongest first"],
    ["index", "In order"],
    ...factors.map((name) => [BY_FACTOR + name, `Most of ${name} first`]),
  ]);
}

export function orderedRows({ evaluation, order }, kind) {
  const { rows, columns } = evaluation[kind];
  if (order === "index") return rows;
  const byFactor = order.startsWith(BY_FACTOR) && kind === "latent_factor";
  const counted = byFactor ? [order.slice(BY_FACTOR.length)] : columns;
  const mean = (row, column) => estimateOf(evaluation, { kind, row, column })?.mean ?? 0;
  return descending(rows, (row) => Math.max(...counted.map((column) => mean(row, column))));
}

export const wordsOf = (search) => search.split(/[\s,]+/).filter(Boolean);

/** A word that is a whole name finds that latent alone. */
export function matching(names, search) {
  const words = wordsOf(search.toLowerCase());
  if (!words.length) return names;
  const whole = new Set(names.map((name) => name.toLowerCase()));
  const fits = (name, word) => whole.has(word) ? name === word : name.includes(word);
  return names.filter((name) => words.some((word) => fits(name.toLowerCase(), word)));
}
