// How much of each factor is held, and by which latents.

import { estimateOf, JOINT, lookUp } from "./data.js";
import { actionButton, annotated, byId, element, table, tableRow } from "./dom.js";
import { bestLatents, isWide } from "./order.js";
import { offerTable, origin, valueColumns } from "./saving.js";
import { asBound, flagNote, percentOf, shareOf, textOf } from "./values.js";

const MOST_BEST = { narrow: 1, wide: 3 };

/** Without an estimate for all latents, they hold at least what the best one does. */
function summaryOf(evaluation, factor) {
  const most = MOST_BEST[isWide(evaluation) ? "wide" : "narrow"];
  const best = bestLatents(evaluation, "latent_factor", factor).slice(0, most);
  const ofBest = best.length ? asBound(estimateOf(evaluation, best[0])) : null;
  const held = lookUp(evaluation, JOINT, factor) ?? ofBest;
  const entropy = new Map(evaluation.entropy).get(factor);
  return { factor, best, held, entropy, share: shareOf(held, evaluation, factor) };
}

function shareBar(share) {
  const bar = element("div", { className: "share" }, percentOf(share));
  bar.style.setProperty("--share", `${100 * share.mean}%`);
  return bar;
}

function factorRow({ evaluation, go }, { factor, best, held, entropy, share }) {
  const { unit, baselineName } = evaluation, baseline = lookUp(evaluation, "baseline", factor);
  const chips = best.map((entry) => {
    const text = `${entry.row}: ${textOf(estimateOf(evaluation, entry))}`;
    return actionButton(["best", entry], () => go(entry), text);
  });
  const whole = entropy === null
    ? "continuous"
    : entropy >= 0 && `of ${entropy.toFixed(3)} ${unit}`;
  const remarks = [whole, baseline && `${baselineName}: ${textOf(baseline)}`].filter(Boolean);
  const bestCell = chips.length ? chips : [evaluation.latent_factor ? "none" : ""];
  return tableRow(factor, [
    share ? shareBar(share) : "",
    annotated(textOf(held), remarks.join("; ")),
    element("div", { className: "chips" }, ...bestCell),
  ]);
}

function factorRecord({ run, evaluation }, { factor, best, held, entropy, share }) {
  const ofBest = best.length ? estimateOf(evaluation, best[0]) : null;
  const baseline = lookUp(evaluation, "baseline", factor);
  return {
    ...origin(run, evaluation),
    factor,
    ...valueColumns(held, evaluation.unit),
    entropy,
    share: share?.mean,
    share_std: share?.std,
    best_latent: best[0]?.row,
    best_mean: ofBest?.mean,
    best_std: ofBest?.std,
    baseline_mean: baseline?.mean,
    baseline_std: baseline?.std,
  };
}

export function showFactors(view) {
  const { evaluation } = view, { unit, usage } = evaluation;
  const factors = evaluation.latent_factor?.columns ?? evaluation.joint.map(([name]) => name);
  const summaries = factors.map((factor) => summaryOf(evaluation, factor));
  const header = ["", "share", `all together (${unit})`, `best latent (${unit})`];
  byId("factors").hidden = !factors.length;
  byId("factor-table").replaceChildren(
    table("", header, summaries.map((summary) => factorRow(view, summary))),
  );
  const shown = summaries.flatMap(({ held, best }) => [
    held,
    ...best.map((entry) => estimateOf(evaluation, entry)),
  ]);
  byId("factor-note").textContent = `${usage ?? ""} ${flagNote(shown)}`.trim();
  offerTable("factors.csv", () => summaries.map((summary) => factorRecord(view, summary)));
}
