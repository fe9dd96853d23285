// What is on show, and the controls that change it.

import { showEntry } from "./entry.js";
import { atLayer, DATA, estimateOf, layersOf } from "./data.js";
import { showDepth } from "./depth.js";
import { byId, element } from "./dom.js";
import { bestLatents, bestOfEachFactor, heatmap, MOST_ROWS } from "./heatmap.js";
import { showComparison, showScores } from "./overview.js";
import { drawSweep, showSweep } from "./sweep.js";

const view = {
  layer: "",
  run: null, // at that layer
  evaluation: null,
  whole: null, // the same evaluation, with all its layers
  entry: null,
  search: "",
  sort: "",
  factors: [],
  select,
  openLayer,
};

const option = (value, text) => element("option", { value }, text);
const isWide = ({ latent_factor, latent_latent }) =>
  (latent_factor ?? latent_latent)?.rows.length > MOST_ROWS;

function showMatrices() {
  const { evaluation } = view, focus = { ...document.activeElement.dataset };
  const [first, second] = ["latent_factor", "latent_latent"].map((kind) => heatmap(view, kind));
  byId("latent_factor").replaceChildren(...(first.length ? first : second));
  byId("latent_latent").replaceChildren(...(first.length ? second : []));
  byId("best").replaceChildren(
    ...(first.length && isWide(evaluation) ? bestOfEachFactor(view) : []),
  );
  if (focus.kind) document.querySelector('[aria-pressed="true"]')?.focus();
}

function select(entry) {
  view.entry = entry;
  showMatrices();
  showEntry(view);
  if (
    byId("entry").getBoundingClientRect().left < 40 || byId("entry").getBoundingClientRect().top < 0
  ) {
    byId("entry").scrollIntoView();
  }
}

function showEvaluation() {
  const evaluation = view.evaluation = view.run.evaluations[byId("slider").value];
  view.whole = DATA.runs[byId("run").value].evaluations[byId("slider").value];
  byId("step").textContent =
    `step ${evaluation.step}, epoch ${evaluation.epoch} (${evaluation.stage})`;
  byId("groups").textContent = evaluation.groups ? `${evaluation.groups} groups` : "";
  byId("given").textContent = evaluation.given;
  showMatrices();
  showEntry(view);
  showScores(view);
  showDepth(view);
}

/** With this factor, if there is one. */
function strongestEntry(evaluation, factor) {
  const kind = ["latent_factor", "latent_latent"].find((name) => evaluation[name]);
  const entries = (evaluation[kind]?.columns ?? []).map((column) => ({
    kind,
    column,
    row: bestLatents(evaluation, column, kind)[0],
  }));
  const mean = (entry) => estimateOf(evaluation, entry)?.mean ?? 0;
  entries.sort((a, b) => mean(b) - mean(a));
  return entries.find(({ column }) => column === factor) ?? entries[0] ?? null;
}

function showRun() {
  const run = DATA.runs[byId("run").value], slider = byId("slider"), layers = layersOf(run);
  slider.value = slider.max = run.evaluations.length - 1;
  slider.hidden = byId("step").hidden = run.evaluations.length < 2;
  byId("layer").replaceChildren(...layers.map((name) => option(name, name || "the latents")));
  byId("layer").hidden = !layers.some(Boolean);
  openLayer(view.layer);
}

function openLayer(name, factor) {
  view.run = atLayer(DATA.runs[byId("run").value], name);
  view.layer = byId("layer").value = view.run.layer;
  const last = view.run.evaluations.at(-1);
  view.factors = last.latent_factor?.columns ?? [];
  byId("sort").replaceChildren(
    option("strongest", "Strongest first"),
    option("", "In order"),
    ...view.factors.map((name, index) => option(index, `Most of ${name} first`)),
  );
  byId("finder").hidden = !isWide(last);
  view.sort = byId("sort").value = isWide(last) ? "strongest" : "";
  view.search = byId("search").value = "";
  view.entry = strongestEntry(last, factor);
  showEvaluation();
  showComparison(view);
}

/** At most once for each frame, however fast the events come. */
function throttled(work) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      work();
    });
  };
}

byId("run").replaceChildren(...DATA.runs.map((run, index) => option(index, run.name)));
byId("run").disabled = DATA.runs.length < 2;
byId("run").onchange = showRun;
byId("layer").onchange = () => openLayer(byId("layer").value, view.entry?.column);
byId("slider").oninput = throttled(showEvaluation);
for (const name of ["search", "sort"]) {
  byId(name).oninput = () => {
    view[name] = byId(name).value;
    showMatrices();
  };
}
globalThis.onresize = throttled(() => {
  showEvaluation();
  showComparison(view);
  drawSweep();
});
showSweep();
showRun();
document.body.dataset.ready = "";
