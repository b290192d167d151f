// Holds the one state that the table, the map and the details show, and changes it on any input.

const state = {
  level: 0,
  /** The value of the column to count by, or −1 for all samples. */
  value: -1,
  sort: null,
  query: new Query(""),
  /** The items that match the query, best first, with their scores; or null without a query. */
  found: null,
  chosen: null,
};

const table = new TableView(chooseAndLocate, (sort) => relist({ sort }));
const map = data.map && new MapView(choose);

/** Applies changes to what is listed. A choice that is no longer listed is dropped. */
function relist(changes = {}) {
  Object.assign(state, changes, { query: new Query(byId("search").value) });
  const items = levels[state.level];
  state.found = state.query.isEmpty ? null : matches(items, state.query);
  if (!isListed(state.chosen)) state.chosen = null;
  byId("level").value = state.level;
  byId("value").value = state.value;
  byId("found").value = state.found
    ? `${grouped(state.found.size)} of ${grouped(items.length)}`
    : "";
  table.list(state);
  showChoice();
}

function matches(items, query) {
  const scored = items.map((item) => [item, query.score(item)]).filter(([, score]) => score > 0);
  return new Map(scored.sort((a, b) => Math.sign(b[1] - a[1]) || 0));
}

const isListed = (item) => item?.level === state.level && (state.found?.has(item) ?? true);

function showChoice() {
  table.mark(state.chosen);
  map?.show(state);
  showDetails(state);
  remember();
}

/** The level follows the item, and a search that would hide it is cleared. */
function choose(item) {
  state.chosen = item ?? null;
  if (item && !isListed(item)) {
    if (!state.query.score(item)) byId("search").value = "";
    relist({ level: item.level });
  } else {
    showChoice();
  }
  if (!item) return;
  table.reveal();
  byId("explorer").scrollIntoView({ block: "nearest" });
}

/** For a choice made anywhere but on the map. */
function chooseAndLocate(item) {
  choose(item);
  if (item) map?.reveal(item);
  else map?.showAll();
}

/** The browser keeps this with the page, for when the user comes back to it. */
function remember() {
  const { level, value, sort, chosen } = state;
  try {
    history.replaceState({ level, value, sort, text: byId("search").value, key: chosen?.key }, "");
  } catch {
    // Previews and frames may have no history, and Safari refuses frequent changes.
  }
}

function restore() {
  const { text = "", key, level = 0, value = -1, sort = null } = history.state ?? {};
  byId("search").value = text;
  // The file may have been written anew since, with fewer levels or values.
  relist({
    level: level in levels ? level : 0,
    value: value in valueTotals ? value : -1,
    sort,
    chosen: itemsByKey.get(key),
  });
  if (!state.chosen) return;
  table.reveal();
  map?.reveal(state.chosen);
}

byId("search").addEventListener("input", () => {
  relist({ chosen: null, sort: null });
  map?.showAll();
});

byId("search").addEventListener("keydown", (event) => {
  const goesOn = ["Enter", "ArrowDown"].includes(event.key) && !event.isComposing;
  if (!goesOn || table.items.length === 0) return;
  event.preventDefault();
  chooseAndLocate(table.items[0]);
  table.focus();
});

byId("level").addEventListener("change", (event) => {
  const level = Number(event.target.value);
  relist({ level, chosen: state.chosen && ancestor(state.chosen, level) });
  if (state.chosen) table.reveal();
  map?.showAll();
});

byId("value").append(
  ...(data.by?.values ?? []).map((value, at) => element("option", { value: at }, value)),
);
byId("value").addEventListener("change", (event) => relist({ value: Number(event.target.value) }));

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-key]");
  if (!button) return;
  chooseAndLocate(itemsByKey.get(button.dataset.key));
  // The button may be gone now, and the focus must not go with it.
  if (state.chosen) byId("details").querySelector("h2").focus({ preventScroll: true });
  else table.focus();
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || !state.chosen) return;
  const wasInDetails = byId("details").contains(document.activeElement);
  chooseAndLocate(null);
  if (wasInDetails) table.focus();
});

document
  .querySelector('nav a[href="#run"]')
  .addEventListener("click", () => (byId("run").open = true));

restore();
