// Each matrix as a table of buttons.

import { cellColours } from "./colours.js";
import { estimateOf, JOINT, jointEntry, MATRICES } from "./data.js";
import { actionButton, byId, element, table, tableRow } from "./dom.js";
import { heatmapFigure } from "./heatmap_figure.js";
import { byMI, matching, MOST_ROWS, orderedRows } from "./order.js";
import { offerPicture, offerTable, origin, valueColumns } from "./saving.js";
import { textOf, textsOf, warningFlags } from "./values.js";
import { titleOf } from "./view.js";

const MOST_IN_SQUARE = 10;
const TITLES = { latent_factor: "Latents and factors", latent_latent: "Latents with each other" };

function cellButton({ evaluation, entry: open, go }, entry) {
  const estimate = estimateOf(evaluation, entry);
  if (!estimate) return "";
  const [value, error] = textsOf(estimate),
    { background, text } = cellColours(estimate, evaluation);
  const button = actionButton(entry, () => go(entry), value, element("small", {}, error));
  Object.assign(button.dataset, entry);
  Object.assign(button.style, { backgroundColor: background, color: text });
  button.ariaLabel = `${entry.row} and ${entry.column}: ${textOf(estimate, evaluation.unit)}`;
  button.ariaPressed = String(Object.keys(entry).every((key) => open?.[key] === entry[key]));
  button.classList.toggle("flagged", warningFlags(estimate).length > 0);
  return button;
}

/** The entries on show, row by row. `found` has all latents that the search found. */
function gridOf(view, kind) {
  const { evaluation } = view, matrix = evaluation[kind], isSquare = kind === "latent_latent";
  const all = orderedRows(view, kind), found = matching(all, view.search);
  const isCut = matrix.rows.length > MOST_ROWS;
  const most = isSquare && isCut ? MOST_IN_SQUARE : MOST_ROWS, latents = found.slice(0, most);
  let { columns } = matrix;
  if (isSquare) {
    const partners = latents.length === 1 ? byMI(evaluation, kind, latents[0]) : [];
    columns = [...new Set([...latents, ...partners.map(({ row }) => row), ...all])].slice(0, most);
  }
  const rows = latents.map((row) => columns.map((column) => ({ kind, row, column })));
  if (!isSquare && evaluation.joint.length) {
    rows.splice(isCut ? 0 : rows.length, 0, columns.map(jointEntry));
  }
  return { found, latents, columns, rows };
}

function remarksOn({ shape: [nRows, nColumns], rows, inactive }, kind, { latents, columns }) {
  return [
    latents.length < nRows && `${latents.length} of ${nRows.toLocaleString("en")} latents.`,
    rows.length < nRows && `The page has the ${rows.length} that hold the most.`,
    kind === "latent_factor" && columns.length < nColumns &&
    `${columns.length} of ${nColumns} factors.`,
    "Grey cannot be told from 0. A red corner is a flag.",
    latents.some((row) => inactive.includes(row)) && "A hatched latent is inactive.",
  ].filter(Boolean).join(" ");
}

/** Of every latent that was found, also those for which the table has no room. */
function matrixRecords({ run, evaluation }, kind, { found }) {
  const { columns } = evaluation[kind], partner = kind === "latent_factor" ? "factor" : "other";
  const entries = found.flatMap((row) => columns.map((column) => ({ kind, row, column })));
  if (kind === "latent_factor") entries.push(...columns.map(jointEntry));
  return entries.filter((entry) => estimateOf(evaluation, entry)).map((entry) => ({
    ...origin(run, evaluation),
    latent: entry.row,
    [partner]: entry.column,
    ...valueColumns(estimateOf(evaluation, entry), evaluation.unit),
  }));
}

function showMatrix(view, kind) {
  const { evaluation } = view, matrix = evaluation[kind], section = byId(kind);
  const target = section.querySelector(".scrolls");
  section.hidden = !matrix;
  if (!matrix) return target.replaceChildren();
  const grid = gridOf(view, kind), title = `${TITLES[kind]} (MI in ${evaluation.unit})`;
  const body = grid.rows.map((entries) => {
    const [{ kind, row }] = entries;
    const className = kind === JOINT ? "apart" : matrix.inactive.includes(row) ? "inactive" : "";
    return tableRow(row, entries.map((entry) => cellButton(view, entry)), className);
  });
  section.querySelector("h2").textContent = title;
  target.replaceChildren(table("heatmap", ["", ...grid.columns], body));
  section.querySelector(".note").textContent = remarksOn(matrix, kind, grid);
  offerTable(`${kind}.csv`, () => matrixRecords(view, kind, grid));
  offerPicture(`${kind}.png`, () => heatmapFigure(evaluation, grid), `${title}: ${titleOf(view)}`);
}

export function showMatrices(view) {
  for (const kind of MATRICES) showMatrix(view, kind);
}
