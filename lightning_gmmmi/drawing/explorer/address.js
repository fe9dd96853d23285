// The page's one state, which is what follows the # of its address.
// It has any of: run, layer, step, kind, row, column, search, order and base.

export const readAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** Parts that are null are left out. Unless it `replaces` the last state, Back returns to that. */
export function writeAddress(state, replaces) {
  const address = new URL(location.href);
  const parts = Object.entries(state).filter(([, value]) => value !== null && value !== undefined);
  address.hash = new URLSearchParams(parts).toString();
  if (address.href === location.href) return;
  history[replaces ? "replaceState" : "pushState"](null, "", address);
}
