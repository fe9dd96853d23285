// A Gaussian mixture for the points on show, by EM. Its size is chosen by BIC.

const SIZES = [1, 2, 3, 4, 6, 8, 12];
const EM_STEPS = 30;
const RIDGE = 1e-4;
const GRID = 70;

function densityOf({ weight, mx, my, xx, xy, yy }, x, y) {
  const dx = x - mx, dy = y - my, det = xx * yy - xy * xy;
  const distance = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / det;
  return weight * Math.exp(-distance / 2) / (2 * Math.PI * Math.sqrt(det));
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

function maximise(xs, ys, shares) {
  const count = sum(shares) + 1e-9;
  const mean = (of) => shares.reduce((total, share, i) => total + share * of(i), 0) / count;
  const mx = mean((i) => xs[i]), my = mean((i) => ys[i]), ridge = RIDGE + 0.5 / (1 + count) ** 2;
  const xx = mean((i) => (xs[i] - mx) ** 2) + ridge, yy = mean((i) => (ys[i] - my) ** 2) + ridge;
  const xy = mean((i) => (xs[i] - mx) * (ys[i] - my));
  return { weight: count / xs.length, mx, my, xx, xy, yy };
}

/** Starts from points that are spread evenly over the plane (the R2 sequence, by rank). */
function fitOfSize(xs, ys, size) {
  const [byX, byY] = [xs, ys].map((values) => values.toSorted((a, b) => a - b));
  const at = (sorted, share) => sorted[Math.floor(share % 1 * sorted.length)];
  let components = Array.from({ length: size }, (_, k) => ({
    weight: 1 / size,
    mx: at(byX, 0.5 + 0.7549 * k),
    my: at(byY, 0.5 + 0.5698 * k),
    xx: 1 / size,
    xy: 0,
    yy: 1 / size,
  }));
  let totals;
  for (let step = 0; step < EM_STEPS; step++) {
    const terms = components.map((each) => xs.map((x, i) => densityOf(each, x, ys[i]) + 1e-300));
    totals = xs.map((_, i) => terms.reduce((total, row) => total + row[i], 0));
    components = terms.map((row) => maximise(xs, ys, row.map((term, i) => term / totals[i])));
  }
  return { components, bic: 6 * size * Math.log(xs.length) - 2 * sum(totals.map(Math.log)) };
}

function axisOf(values) {
  const mean = sum(values) / values.length;
  const scale = Math.sqrt(sum(values.map((value) => (value - mean) ** 2)) / values.length) || 1;
  const points = values.map((value) => (value - mean) / scale);
  const low = Math.min(...points) - 0.2, high = Math.max(...points) + 0.2;
  const grid = Array.from({ length: GRID }, (_, i) => low + (high - low) * i / (GRID - 1));
  return { points, grid, ticks: grid.map((value) => mean + scale * value) };
}

/** The fitted density on a grid, as Plotly's contours take it. */
export function fittedDensity(xValues, yValues) {
  const x = axisOf(xValues), y = axisOf(yValues);
  const fits = SIZES.map((size) => fitOfSize(x.points, y.points, size));
  const { components } = fits.reduce((best, fit) => fit.bic < best.bic ? fit : best);
  const height = (a, b) => Math.sqrt(sum(components.map((each) => densityOf(each, a, b))));
  const z = y.grid.map((b) => x.grid.map((a) => height(a, b)));
  return { x: x.ticks, y: y.ticks, z, size: components.length };
}
