// The axis along which a column's rows are drawn. Skewed values get a log or a rank axis.

const N_TICKS = 5;
const NARROWEST_BULK = 0.1; // of the axis, for the middle half of the distinct values

function isCrowded(sorted) {
  const at = (share) => sorted[Math.round(share * (sorted.length - 1))];
  return sorted.length >= 2 * N_TICKS && at(0.75) - at(0.25) < NARROWEST_BULK * (at(1) - at(0));
}

function ticksAt(values, place) {
  return { tickvals: values.map(place), ticktext: values.map((each) => `${+each.toPrecision(2)}`) };
}

const evenly = (low, high) =>
  Array.from({ length: N_TICKS }, (_, i) => low + (high - low) * i / (N_TICKS - 1));

/** Gives each value's place, the axis's ticks, and what its title should end in. */
export function axisFor(values) {
  const distinct = [...new Set(values)].sort((a, b) => a - b);
  if (!isCrowded(distinct)) return { places: values, ticks: {}, suffix: "" };
  const logs = distinct.map(Math.log10);
  if (distinct[0] > 0 && !isCrowded(logs)) {
    const marked = evenly(logs[0], logs.at(-1)).map((log) => +(10 ** log).toPrecision(1));
    const ticks = ticksAt([...new Set(marked)], (value) => Math.log10(value));
    return { places: values.map(Math.log10), ticks, suffix: " (log axis)" };
  }
  const ranks = new Map(distinct.map((value, rank) => [value, rank]));
  const rankOf = (value) => ranks.get(value);
  const marked = evenly(0, distinct.length - 1).map((rank) => distinct[Math.round(rank)]);
  return { places: values.map(rankOf), ticks: ticksAt(marked, rankOf), suffix: " (by rank)" };
}
