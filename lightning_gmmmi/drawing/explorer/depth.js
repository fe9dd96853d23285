// Each factor against the layer. A click opens that layer.

import { colourOf, drawPanels, GREY } from "./charts.js";
import { lookUp, textsOf } from "./data.js";
import { byId, literal, shortened } from "./dom.js";

const NARROWEST = 300;
const MOST_TICKS = 12;

/** The names without what they all start with, up to a dot. */
function withoutStem(names) {
  const stems = [...names[0].matchAll(/\./g)].map(({ index }) => names[0].slice(0, index + 1));
  const stem = stems.findLast((each) => names.every((name) => name.startsWith(each))) ?? "";
  return names.map((name) => name.slice(stem.length));
}

function panel(layers, factor, unit) {
  const curve = (key, name, colour) => ({
    name,
    colour,
    points: layers.map(([, layer], place) => [place, lookUp(layer, key, factor)]),
    describe: (place, estimate) =>
      literal(`${layers[place][0]}, ${estimate.row ?? name}: ${textsOf(estimate).join(" ")}`),
  });
  const curves = [curve("joint", "all units", colourOf(0)), curve("best", "best", colourOf(1))];
  return { title: `${factor} (${unit})`, curves, ceiling: lookUp(layers[0][1], "entropy", factor) };
}

/** `whole` is the evaluation that has the layers. */
export async function showDepth({ whole, layer, openLayer }) {
  const { layers, depthFactors, unit } = whole, target = byId("depth-plot");
  byId("depth").hidden = !depthFactors.length;
  if (!depthFactors.length) return;
  const names = layers.map(([name]) => name), labels = withoutStem(names);
  const width = Math.min(NARROWEST, target.parentElement.clientWidth);
  const columns = Math.min(
    depthFactors.length,
    Math.floor(target.parentElement.clientWidth / width),
  );
  const letters = Math.min(14, Math.max(...labels.map((label) => label.length))) + 1;
  const fit = Math.min(MOST_TICKS, (target.parentElement.clientWidth / columns - 50) / 6 / letters);
  const tickvals = [...names.keys()].filter((i) => i % Math.ceil(names.length / fit) === 0);
  const xaxis = {
    tickvals,
    ticktext: tickvals.map((place) => literal(shortened(labels[place], 14))),
    tickangle: 0,
    range: [-0.5, names.length - 0.5],
  };
  const panels = depthFactors.map((factor) => panel(layers, factor, unit));
  const shown = names.includes(layer) ? names.indexOf(layer) : null;
  await drawPanels(target, panels, shown, width, { xaxis, columns });
  target.removeAllListeners("plotly_click");
  target.on("plotly_click", ({ points: [point] }) => {
    const index = Number(point.data.xaxis.slice(1) || 1) - 1;
    openLayer(names[point.x], depthFactors[index]);
  });
}

for (const [index, key] of [...document.querySelectorAll("#depth b")].entries()) {
  key.style.color = index < 2 ? colourOf(index) : GREY;
}
