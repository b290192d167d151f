// The panel that says all that is known of the chosen item, or gives the overview if there is none.

/** A button that chooses the item. The macro `cluster` in macros.html.jinja makes the same. */
function link(item, query) {
  const name = element("bdi", {}, query.marked(item.name), " ", item.icon && thumbnail(item.icon));
  const button = element(
    "button",
    { class: "link", "data-key": item.key },
    swatch(item.colour),
    name,
  );
  return element("li", {}, button, element("span", { class: "note" }, grouped(item.size)));
}

/** Nothing, if there are no children. */
const section = (heading, tag, className, children) =>
  children.length > 0 &&
  element("section", {}, element("h3", {}, heading), element(tag, { class: className }, children));

const note = (text) => element("p", { class: "note" }, text);

function headingOf(item, query) {
  const title = element(
    "h2",
    { tabindex: -1 },
    swatch(item.colour),
    " ",
    element("bdi", {}, query.marked(item.name)),
  );
  const close = element(
    "button",
    { class: "close", "data-key": "", "aria-label": "Back to the overview" },
    "×",
  );
  return element("div", { class: "heading" }, title, close);
}

function factsOf(item) {
  const kind = `${item.number}${item.is_rare ? ", rare" : ""}`;
  const sizes = `${counted(item.size, "sample")}, ${percent(item.size / (nSeen || 1))} of all`;
  const shares = `${percent(item.shareNow)} of the new samples, and ${percent(item.shareBefore)} of the earlier ones.`;
  return [
    note(`${kind}: ${sizes}.${data.map && !item.middle ? " It has no dot on the map." : ""}`),
    (isUpdate || item.change) &&
      element("p", {}, item.change && changeChip(item), " ", isUpdate && shares),
  ];
}

function exemplarsOf({ exemplars, mean }, query) {
  const idOf = (it) => (data.has_ids ? it.id : `position ${it.id}`);
  const pictures = exemplars
    .filter((it) => it.picture)
    .map((it) => thumbnail(it.picture, idOf(it)));
  const texts = exemplars
    .filter((it) => it.text)
    .map((it) =>
      element(
        "li",
        {},
        element("q", { dir: "auto" }, query.marked(it.text)),
        data.has_ids && element("small", {}, `Id ${it.id}`),
      ),
    );
  const ids = texts.length
    ? []
    : exemplars.map((it) => element("bdi", { class: "chip" }, query.marked(it.id)));
  return [
    section("Typical samples", "div", "chips", pictures),
    section("Mean", "div", "chips", mean ? [thumbnail(mean, "The mean")] : []),
    section("Typical texts", "ul", "links", texts),
    section(`Typical samples, by ${data.has_ids ? "id" : "position"}`, "div", "chips", ids),
  ];
}

function featuresOf({ features }, query) {
  const chips = features.map(([name, score]) => {
    const shown = data.has_feature_names ? query.marked(name) : `feature ${name}`;
    return element(
      "span",
      { class: `chip ${score < 0 ? "low" : ""}` },
      element("bdi", {}, shown),
      " ",
      element("small", {}, signed(score)),
    );
  });
  const meaning =
    "The number is how far its mean lies above or below that of all other samples, in standard deviations.";
  return section(
    "Features that set it apart",
    "div",
    "chips",
    chips.length ? [...chips, note(meaning)] : [],
  );
}

function countsOf({ counts }) {
  const shares = counts.map((count, at) => count / (valueTotals[at] || 1));
  const largest = Math.max(...shares) || 1;
  const bars = data.by.values.map((value, at) => [
    element("bdi", {}, value),
    element("i", { style: `width: ${(100 * shares[at]) / largest}%` }),
    element("span", {}, grouped(counts[at])),
    element("small", {}, percent(shares[at])),
  ]);
  return [
    section(`By ${data.by.column}`, "div", "bars", bars),
    note("Bars and percentages give its share of the samples with each value."),
  ];
}

function showDetails({ chosen, query }) {
  byId("overview").hidden = Boolean(chosen);
  byId("details").hidden = !chosen;
  byId("panel").scrollTop = 0;
  if (!chosen) return;
  const links = (heading, items) =>
    section(
      heading,
      "ul",
      "links",
      items.map((it) => link(it, query)),
    );
  const words = chosen.words.map((it) => element("bdi", { class: "chip" }, query.marked(it)));
  const described = element(
    "div",
    {},
    headingOf(chosen, query),
    factsOf(chosen),
    words.length && element("div", { class: "chips" }, words),
    data.has_feature_names && featuresOf(chosen, query),
    exemplarsOf(chosen, query),
    links("Its parts", chosen.parts),
    links(
      `Nearest ${chosen.level ? "groups" : "clusters"}`,
      chosen.neighbours.map((id) => itemAt(chosen.level, id)),
    ),
    links("Part of", chosen.parent ? [chosen.parent] : []),
    data.by && countsOf(chosen),
    !data.has_feature_names && featuresOf(chosen, query),
    chosen.confidence !== null &&
      note(
        `Its mean confidence is ${chosen.confidence.toFixed(2)}, and its mean outlier score ${chosen.outlier_score ?? "infinite"}.`,
      ),
  );
  byId("details").replaceChildren(described);
}
