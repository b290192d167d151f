// Finds the items that have all the words of a query, and marks those words in a text.

/** Without case, and without the accents of Latin, Greek and Cyrillic letters. */
const folded = (text) =>
  text
    .toLowerCase()
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
    .normalize("NFC")
    .replaceAll("’", "'");

const isNumber = (text) => /^\d+$/.test(text);

// In other scripts a word may have no blank before it, or may begin with a prefix.
const SPACED_LETTER = "[\\p{sc=Latin}\\p{sc=Greek}\\p{sc=Cyrillic}]";

/** A word may be the beginning of a longer one, but a number must stand alone. */
function patternOf(term) {
  const literal = term.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  if (isNumber(term)) return `(?<![\\p{L}\\d])${literal}(?![\\p{L}\\d])`;
  return `(?!(?<=${SPACED_LETTER})${SPACED_LETTER})${literal}`;
}

/** What a query is compared with. It is worked out when first needed. */
function searchable(item) {
  if (item.searchable) return item.searchable;
  const features = data.has_feature_names ? item.features.filter(([, score]) => score > 0) : [];
  const terms = [
    ...item.words,
    ...features.map(([name]) => name),
    item.change,
    item.is_rare ? "rare" : "",
  ];
  item.searchable = {
    title: folded(item.title.join("\n")),
    terms: folded(terms.join("\n")),
    texts: folded(item.exemplars.map((it) => it.text).join("\n")),
    ids: item.exemplars.map((it) => folded(it.id)),
  };
  return item.searchable;
}

class Query {
  constructor(text) {
    this.text = folded(text).trim();
    const terms = this.text.split(/[\s,"“”]+/).filter(Boolean);
    this.patterns = terms.map((term) => new RegExp(patternOf(term), "u"));
    this.isEmpty = terms.length === 0;
    this.id = Number(this.text.match(/^(?:#|cluster |group )?(\d+)$/)?.[1]);
  }

  /** 0 if the item does not match. Its number counts most, then its title, terms and texts. */
  score(item) {
    if (item.id === this.id) return Infinity;
    return this.#scoreOfWords(item);
  }

  #scoreOfWords(item) {
    const { title, terms, texts, ids } = searchable(item);
    // An id is matched whole. One of digits alone would be taken for a cluster's number.
    if (!isNumber(this.text) && ids.includes(this.text)) return Infinity;
    const weights = this.patterns.map(
      (it) => 1 + [texts, terms, title].findLastIndex((text) => it.test(text)),
    );
    const own = weights.every(Boolean) ? sum(weights) : 0;
    // A group matches through any of its parts too, but less well.
    return Math.max(own, ...item.parts.map((it) => this.#scoreOfWords(it) / 2));
  }

  /** How many of the query's words this text has. */
  countIn(text) {
    return this.patterns.filter((it) => it.test(folded(text))).length;
  }

  /** The text as nodes, in which every word that matches is marked. */
  marked(text) {
    if (this.isEmpty) return [text];
    return text
      .split(/(\s+)/)
      .map((word) => (this.countIn(word) ? element("mark", {}, word) : word));
  }
}
