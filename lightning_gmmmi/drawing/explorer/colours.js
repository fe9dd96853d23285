// The colours of curves and of a heatmap's cells.

import { DATA } from "./data.js";
import { isAboveZero } from "./values.js";

const PALETTE = [
  "#225ea8",
  "#d9480f",
  "#2b8a3e",
  "#9c36b5",
  "#111111",
  "#0c99ac",
  "#a67c00",
  "#e64980",
];
const GOLDEN_ANGLE = 137.508;
const SCALE = [[255, 255, 217], [199, 233, 180], [65, 182, 196], [34, 94, 168], [8, 29, 88]];
const DARKEST_UNDER_BLACK = 0.66; // here black and white have the same contrast on the scale

export const GREY = "#5c6575";
export const ACCENT = PALETTE[1];

/** No two are the same. */
export function colourOf(index) {
  const hue = Math.round(index * GOLDEN_ANGLE % 360);
  return PALETTE[index] ?? `hsl(${hue}, 60%, ${30 + index % 3 * 12}%)`;
}

export function cellColours(estimate, { unitsPerNat }) {
  if (!isAboveZero(estimate)) return { background: "#f4f4f4", text: GREY };
  const share = Math.min(0.9999, Math.sqrt(estimate.mean / unitsPerNat / DATA.topOfScale));
  const place = share * (SCALE.length - 1), [a, b] = SCALE.slice(Math.floor(place));
  const channels = a.map((low, i) => Math.round(low + (b[i] - low) * (place % 1)));
  return { background: `rgb(${channels})`, text: share > DARKEST_UNDER_BLACK ? "white" : "black" };
}
