// The table of one level's items. It is a single tab stop, in which the arrow keys move the choice.

const THUMBNAILS_IN_ROW = 4;
const LONGEST_EXCERPT = 140;
const ROWS_NEAR = 50;
const ROWS_BY_KEY = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: Infinity,
  Home: -Infinity,
  Enter: 0,
  " ": 0,
};

/** Its samples with this value of the column to count by, or all for −1. */
const countOf = (item, value) => (value < 0 ? item.size : item.counts[value]);

const SORT_KEYS = {
  id: (item) => item.id,
  count: countOf,
  confidence: (item) => item.confidence ?? -1,
  growth: (item) => item.shareNow - item.shareBefore,
};

/** The items to list. Without a chosen order, the best matches come first, and then the largest. */
function listed({ level, found, sort, value }) {
  const items = found ? [...found.keys()] : [...levels[level]];
  const key = SORT_KEYS[sort?.by ?? "count"];
  items.sort((a, b) => (sort?.sign ?? -1) * (key(a, value) - key(b, value)));
  if (!found) return items;
  // An item that is asked for by its number leads in any order.
  const rank = (item) => (sort ? Number(found.get(item) === Infinity) : found.get(item));
  return items.sort((a, b) => Math.sign(rank(b) - rank(a)) || 0);
}

/** Why an item matches, if its title does not show it. */
function excerpt(item, query) {
  if (query.isEmpty || query.countIn(item.name) === query.patterns.length) return null;
  const { words, features, exemplars, parts } = item;
  const terms = [...words, ...features.map(([name]) => name)].filter((it) => query.countIn(it));
  const texts = [
    terms.join(", "),
    ...exemplars.map((it) => it.text),
    ...parts.map((it) => it.name),
  ];
  const counts = texts.map((it) => query.countIn(it));
  const best = counts.indexOf(Math.max(...counts));
  if (!counts[best]) return null;
  return element("small", { dir: "auto" }, query.marked(shortened(texts[best], LONGEST_EXCERPT)));
}

function rowOf(item, { query, value }) {
  const number = item.title.length && element("span", { class: "note" }, `#${item.id}`);
  const name = element("bdi", {}, query.marked(item.name), " ", number);
  const pictures = item.level
    ? item.parts.map((it) => it.icon)
    : item.exemplars.map((it) => it.picture);
  const shown = pictures.filter(Boolean).slice(0, THUMBNAILS_IN_ROW);
  const thumbnails = shown.map((it) => thumbnail(it));
  const count = countOf(item, value);
  const share = count / ((value < 0 ? nSeen : valueTotals[value]) || 1);
  const last = isUpdate
    ? signed(100 * SORT_KEYS.growth(item))
    : (item.confidence?.toFixed(2) ?? "–");
  return element(
    "tr",
    { "data-key": item.key, tabindex: -1 },
    element(
      "td",
      {},
      element("div", { class: "link" }, swatch(item.colour), name),
      thumbnails.length && element("div", {}, thumbnails),
      excerpt(item, query),
    ),
    element("td", {}, grouped(count), element("small", {}, percent(share))),
    element("td", {}, last, item.change && element("small", {}, changeChip(item))),
  );
}

const changeChip = (item) => element("span", { class: `chip ${item.change}` }, item.change);

class TableView {
  constructor(onChoose, onSort) {
    this.body = byId("clusters").tBodies[0];
    this.heads = [...byId("clusters").tHead.rows[0].cells];
    this.body.addEventListener("click", (event) =>
      onChoose(itemsByKey.get(event.target.closest("tr").dataset.key)),
    );
    this.body.addEventListener("keydown", (event) => this.#key(event, onChoose));
    this.body.addEventListener(
      "focusin",
      (event) => event.target.matches(":focus-visible") && this.#scrollTo(event.target),
    );
    for (const head of this.heads) {
      const first = head.dataset.sort === "id" ? "ascending" : "descending";
      head.addEventListener("click", () => {
        const isAscending = head.ariaSort ? head.ariaSort === "descending" : first === "ascending";
        onSort({ by: head.dataset.sort, sign: isAscending ? 1 : -1 });
      });
    }
  }

  /** Lists the items anew, from the top. */
  list(state) {
    this.items = listed(state);
    this.body.replaceChildren(...this.items.map((item) => rowOf(item, state)));
    const sort = state.sort ?? (state.found ? null : { by: "count", sign: -1 });
    for (const head of this.heads) {
      const order = sort?.sign > 0 ? "ascending" : "descending";
      head.ariaSort = head.dataset.sort === sort?.by ? order : null;
    }
    this.heads[0].firstChild.textContent = state.level ? "Group" : "Cluster";
    byId("nothing").hidden = this.items.length > 0;
    byId("list").scrollTop = 0;
  }

  mark(chosen) {
    this.current?.removeAttribute("aria-selected");
    this.current?.setAttribute("tabindex", -1);
    const row = this.body.rows[this.items.indexOf(chosen)];
    row?.setAttribute("aria-selected", true);
    this.current = row ?? this.body.rows[0];
    this.current?.setAttribute("tabindex", 0);
  }

  /** Brings the chosen row into view. */
  reveal() {
    this.#scrollTo(this.current);
  }

  focus() {
    this.current?.focus({ preventScroll: true });
  }

  /** Only the list scrolls, and not the page. The row stays clear of the headings. */
  #scrollTo(row) {
    const list = byId("list");
    // A row that the browser has skipped has only an estimated height, which would shift this one.
    const at = row.sectionRowIndex;
    const near = [...this.body.rows].slice(Math.max(0, at - ROWS_NEAR), at + ROWS_NEAR);
    for (const it of near) it.style.contentVisibility = "visible";
    const lowest = row.offsetTop + row.offsetHeight - list.clientHeight;
    const highest = row.offsetTop - this.heads[0].offsetHeight;
    list.scrollTop = Math.min(Math.max(list.scrollTop, lowest), highest);
  }

  #key(event, onChoose) {
    if (!(event.key in ROWS_BY_KEY)) return;
    event.preventDefault();
    const at = event.target.sectionRowIndex + ROWS_BY_KEY[event.key];
    onChoose(this.items[clamp(at, 0, this.items.length - 1)]);
    this.focus();
  }
}
