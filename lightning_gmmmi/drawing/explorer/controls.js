// The menus, the slider and the search. They show the view, and only ever change the address.

import { DATA, layersOf } from "./data.js";
import { byId, option } from "./dom.js";
import { isWide, latentsOf, matching, orderNames, wordsOf } from "./order.js";
import { stepNames } from "./view.js";

const SLIDER_PAUSE = 100; // ms; browsers ignore an address that changes much faster

let draggedTo = null;

/** `choices` are [value, text]. */
function showMenu({ go }, part, choices, chosen) {
  const menu = byId(part);
  menu.replaceChildren(...choices.map((choice) => option(...choice)));
  menu.value = chosen;
  menu.onchange = () => go({ [part]: menu.value });
}

function showSlider({ run, index, evaluation, go }) {
  const slider = byId("slider"), { step, epoch, stage } = evaluation;
  const move = (options) => go({ step: stepNames(run)[slider.value] }, options);
  clearTimeout(draggedTo);
  draggedTo = null;
  slider.max = run.evaluations.length - 1;
  slider.value = index;
  slider.hidden = run.evaluations.length < 2;
  slider.oninput = () => draggedTo ??= setTimeout(move, SLIDER_PAUSE, { gesture: "drag" });
  slider.onchange = () => move({ gesture: "drag", endsGesture: true });
  byId("step").textContent = slider.ariaValueText = `step ${step}, epoch ${epoch} (${stage})`;
}

function notFound({ evaluation, search }) {
  const latents = latentsOf(evaluation);
  const lost = wordsOf(search).filter((word) => !matching(latents, word).length);
  const count = (evaluation.latent_factor ?? evaluation.latent_latent)?.shape[0];
  const among = count > latents.length ? ` among the ${latents.length} that this page has` : "";
  return lost.length ? `No latent matches ${lost.join(", ")}${among}.` : "";
}

function showFinder(view) {
  const { asked, evaluation, search, order, go } = view, field = byId("search");
  const isInUse = "search" in asked || "order" in asked || document.activeElement === field;
  byId("finder").hidden = !isWide(evaluation) && !isInUse;
  if (field.value !== search) field.value = search; // or the caret would move
  field.oninput = () => go({ search: field.value || null }, { gesture: "typing" });
  showMenu(view, "order", [...orderNames(evaluation)], order);
  byId("not-found").textContent = notFound(view);
}

export function showControls(view) {
  const { allLayers, run, evaluation } = view, layers = layersOf(allLayers);
  const twice = (name) => [name, name];
  showMenu(view, "run", DATA.runs.map(({ name }) => twice(name)), run.name);
  byId("run").disabled = DATA.runs.length < 2;
  showMenu(view, "layer", layers.map((name) => [name, name || "the latents"]), run.layer);
  byId("layer").hidden = !layers.some(Boolean);
  showSlider(view);
  showFinder(view);
  const { sweep } = DATA;
  if (sweep) showMenu(view, "base", sweep.headings.map(twice), sweep.headings[view.base]);
  byId("groups").textContent = evaluation.groups ? `${evaluation.groups} groups` : "";
  byId("given").textContent = evaluation.given;
  byId("substitutes").textContent = view.substitutes.join(" ");
}
