// Reads the page's data. An item is a cluster, on level 0, or a group of them on a coarser level.
// It has the fields of `Portrait` in portraits.py, and those that are added here.

const data = JSON.parse(byId("data").textContent);
const levels = data.levels;
const clusters = levels[0];
const nSeen = sum(clusters.map((it) => it.size));
const nAdded = sum(clusters.map((it) => it.added));
const isUpdate = nAdded < nSeen;

const itemsByKey = new Map();
const itemAt = (level, id) => itemsByKey.get(`${level}-${id}`);

levels.forEach((items, level) => {
  for (const item of items) {
    item.key = `${level}-${item.id}`;
    item.level = level;
    item.number = `${level ? "Group" : "Cluster"} ${item.id}`;
    item.name = item.title.join(", ") || item.number;
    item.parts = [];
    item.shareBefore = (item.size - item.added) / (nSeen - nAdded || 1);
    item.shareNow = item.added / (nAdded || 1);
    itemsByKey.set(item.key, item);
  }
});

const addedUp = (rows) => rows[0].map((_, at) => sum(rows.map((row) => row[at])));

// Finer levels come first, so a group has all its parts by the time that its turn comes.
for (const item of itemsByKey.values()) {
  item.parent = itemAt(item.level + 1, item.group);
  item.parent?.parts.push(item);
  item.clusters = item.level ? item.parts.flatMap((it) => it.clusters) : [item];
  item.icon = item.mean || item.exemplars[0]?.picture || item.parts[0]?.icon;
  if (data.by) item.counts = addedUp(item.clusters.map((it) => data.by.counts[it.id]));
}

/** For each value of the column to count by, the samples that have it. */
const valueTotals = data.by ? addedUp(clusters.map((it) => it.counts)) : [];

/** The item itself, or the group that holds it on a coarser level. */
const ancestor = (item, level) => (item.level < level ? ancestor(item.parent, level) : item);
