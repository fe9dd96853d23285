// A matrix as a table of buttons, and each factor's best latents.

import { DATA, estimateOf, isSure, JOINT, textsOf, warningFlags } from "./data.js";
import { element, note, table, tableRow } from "./dom.js";

export const MOST_ROWS = 16;
const MOST_IN_SQUARE = 10;
const MOST_BEST = 5;
const SCALE = [[255, 255, 217], [199, 233, 180], [65, 182, 196], [34, 94, 168], [8, 29, 88]];
const TITLES = { latent_factor: "Latents and factors", latent_latent: "Latents with each other" };

function paint(button, estimate, unitsPerNat) {
  const share = Math.min(0.9999, Math.sqrt(estimate.mean / unitsPerNat / DATA.topOfScale));
  const place = share * (SCALE.length - 1), [a, b] = SCALE.slice(Math.floor(place));
  const sure = isSure(estimate);
  button.style.backgroundColor = sure
    ? `rgb(${a.map((low, i) => low + (b[i] - low) * (place % 1))})`
    : "#f4f4f4";
  button.style.color = !sure ? "#767676" : share > 0.6 ? "white" : "black";
}

function entryButton(view, entry) {
  const estimate = estimateOf(view.evaluation, entry);
  if (!estimate) return "";
  const [value, error] = textsOf(estimate);
  const button = element(
    "button",
    { onclick: () => view.select(entry) },
    value,
    element("small", {}, error),
  );
  Object.assign(button.dataset, entry);
  button.ariaLabel = `${entry.row} and ${entry.column}: ${value} ${error}`;
  button.ariaPressed = String(
    ["kind", "row", "column"].every((key) => view.entry?.[key] === entry[key]),
  );
  button.classList.toggle("flagged", warningFlags(estimate).length > 0);
  paint(button, estimate, view.evaluation.unitsPerNat);
  return button;
}

function held(evaluation, kind, row, column) {
  return estimateOf(evaluation, { kind, row, column })?.mean ?? 0;
}

export function bestLatents(evaluation, column, kind = "latent_factor") {
  const values = evaluation[kind].rows.map((row) => [row, held(evaluation, kind, row, column)]);
  return values.sort((a, b) => b[1] - a[1]).map(([row]) => row);
}

/** `view.sort` is "", "strongest", or the number of a factor. */
function ordered(view, kind) {
  const { evaluation, sort } = view, { rows, columns } = evaluation[kind];
  if (sort === "") return rows;
  if (sort !== "strongest" && kind === "latent_factor") {
    return bestLatents(evaluation, view.factors[sort]);
  }
  // By turns, or the holders of one strong factor would fill the rows.
  const lists = columns.map((column) => bestLatents(evaluation, column, kind));
  const top = (row) => Math.max(...columns.map((column) => held(evaluation, kind, row, column)));
  if (kind === "latent_latent") {
    return rows.map((row) => [row, top(row)]).sort((a, b) => b[1] - a[1]).map(([row]) => row);
  }
  return [...new Set(rows.flatMap((_, place) => lists.map((list) => list[place])))];
}

/** A word that is a whole name finds that latent alone. */
function found(names, search) {
  const words = search.toLowerCase().split(/[\s,]+/).filter(Boolean);
  const whole = new Set(names.map((name) => name.toLowerCase()));
  const fits = (name, word) => whole.has(word) ? name === word : name.includes(word);
  return names.filter((name) =>
    !words.length || words.some((word) => fits(name.toLowerCase(), word))
  );
}

export function heatmap(view, kind) {
  const { evaluation } = view, matrix = evaluation[kind], isSquare = kind === "latent_latent";
  if (!matrix) return [];
  const all = ordered(view, kind), matching = found(all, view.search);
  const most = matrix.rows.length <= MOST_ROWS || !isSquare ? MOST_ROWS : MOST_IN_SQUARE;
  const rows = matching.slice(0, most);
  const partners = isSquare && rows.length === 1 ? bestLatents(evaluation, rows[0], kind) : all;
  const columns = isSquare ? [...new Set([...rows, ...partners])].slice(0, most) : matrix.columns;
  const buttons = (kind, row) => columns.map((column) => entryButton(view, { kind, row, column }));
  const inactive = new Set(matrix.inactive);
  const body = rows.map((row) =>
    tableRow(row, buttons(kind, row), inactive.has(row) ? "inactive" : "")
  );
  if (!isSquare && evaluation.joint.length) {
    body.splice(
      matrix.rows.length > MOST_ROWS ? 0 : body.length,
      0,
      tableRow("all", buttons(JOINT, "all"), "apart"),
    );
  }
  const [nRows, nColumns] = matrix.shape;
  const remarks = [
    rows.length < nRows && `${rows.length} of ${nRows.toLocaleString("en")} latents.`,
    matrix.rows.length < nRows && `The page has the ${matrix.rows.length} that hold the most.`,
    !isSquare && columns.length < nColumns && `${columns.length} of ${nColumns} factors.`,
    "Grey cannot be told from 0. A red corner is a flag.",
    rows.some((row) => inactive.has(row)) && "A hatched latent is inactive.",
  ];
  return [
    element("h2", {}, `${TITLES[kind]} (${evaluation.unit})`),
    element("div", { className: "scrolls" }, table("heatmap", ["", ...columns], body)),
    note(remarks.filter(Boolean).join(" ")),
  ];
}

export function bestOfEachFactor(view) {
  const { evaluation } = view;
  const rows = evaluation.latent_factor.columns.map((column) => {
    const entries = bestLatents(evaluation, column).slice(0, MOST_BEST).map((row) => ({
      kind: "latent_factor",
      row,
      column,
    }));
    const chips = entries.filter((entry) => isSure(estimateOf(evaluation, entry))).map((entry) => {
      const text = `${entry.row} ${estimateOf(evaluation, entry).mean.toFixed(2)}`;
      return element("button", { onclick: () => view.select(entry) }, text);
    });
    return tableRow(column, [element("div", {}, ...(chips.length ? chips : ["none"]))]);
  });
  return [element("h2", {}, "Each factor's best latents"), table("", [], rows)];
}
