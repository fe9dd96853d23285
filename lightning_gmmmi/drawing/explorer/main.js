// Draws the page from its address, whenever that changes.

import { readAddress, writeAddress } from "./address.js";
import { showComparison } from "./comparison.js";
import { showControls } from "./controls.js";
import { showDepth } from "./depth.js";
import { showEntry } from "./entry.js";
import { showFactors } from "./factors.js";
import { showMatrices } from "./heatmap.js";
import { showScores } from "./scores.js";
import { showSweep } from "./sweep.js";
import { settled, viewOf } from "./view.js";

const evaluationOf = ({ run, index }) => [run.name, run.layer, index];

// Plots are slow to draw, so each section names the parts of the view that it shows.
const SECTIONS = new Map([
  [showSweep, ({ base }) => base],
  [showDepth, evaluationOf],
  [showFactors, evaluationOf],
  [showMatrices, (view) => [evaluationOf(view), view.entry, view.search, view.order]],
  [showEntry, (view) => [evaluationOf(view), view.entry]],
  [showScores, evaluationOf],
  [showComparison, ({ run, evaluation }) => [run.layer, evaluation.unit]],
]);

const onShow = new Map();
let openGesture = null;

/**
 * Changes these parts of the state; `change` may be a function of the address. All changes of one
 * gesture, such as a drag, take one step of Back.
 */
function go(change, { gesture = null, endsGesture = false } = {}) {
  const asked = readAddress(), parts = typeof change === "function" ? change(asked) : change;
  const goesOn = gesture !== null && gesture === openGesture;
  writeAddress({ ...settled(viewOf(asked)), ...parts }, goesOn);
  openGesture = endsGesture ? null : gesture;
  showPage();
}

/** Whatever is drawn anew, the page is not scrolled, and the same button has the focus. */
function keepingPlace(work) {
  const { key } = document.activeElement.dataset;
  document.body.style.minHeight = `${scrollY + innerHeight}px`;
  work();
  const buttons = key ? [...document.querySelectorAll("[data-key]")] : [];
  buttons.find((each) => each.dataset.key === key)?.focus({ preventScroll: true });
}

function showPage() {
  const view = { ...viewOf(readAddress()), go };
  keepingPlace(() => {
    showControls(view);
    for (const [show, partsOf] of SECTIONS) {
      const parts = JSON.stringify([partsOf(view), document.body.clientWidth]);
      if (onShow.get(show) !== parts) show(view);
      onShow.set(show, parts);
    }
  });
}

function followAddress() {
  openGesture = null;
  showPage();
}

addEventListener("popstate", followAddress);
addEventListener("pageshow", followAddress);
addEventListener("resize", showPage);
showPage();
document.body.dataset.ready = "";
