// Sorts and searches the table of clusters, and ties it to the map and the panel.
// It only moves and copies nodes that the page already has, so text never becomes markup.
"use strict";
const table = document.getElementById("clusters");
const rows = [...table.tBodies[0].rows];
const rowOf = new Map(rows.map((row) => [Number(row.dataset.cluster), row]));
const heads = [...table.tHead.rows[0].cells];
const panel = document.getElementById("panel");
const map = document.getElementById("map");
let chosen = -1, shown = -1, highlight = () => {};

function show(cluster) {
  if (!panel || cluster === shown) return;
  shown = cluster;
  highlight(cluster);
  const facts = panel.querySelector("dl");
  facts.replaceChildren();
  panel.querySelector(".note").hidden = rowOf.has(cluster);
  for (const cell of rowOf.get(cluster)?.cells ?? []) {
    if (!cell.textContent.trim() && !cell.querySelector("img")) continue;
    const name = document.createElement("dt"), value = document.createElement("dd");
    name.textContent = heads[cell.cellIndex].textContent;
    value.append(...cell.cloneNode(true).childNodes);
    facts.append(name, value);
  }
}

function choose(cluster) {
  rowOf.get(chosen)?.classList.remove("chosen");
  rowOf.get((chosen = cluster))?.classList.add("chosen");
  show(cluster);
}

const clusterOf = (event) => Number(event.target.closest("[data-cluster]")?.dataset.cluster ?? -1);
table.addEventListener("click", (event) => clusterOf(event) >= 0 && choose(clusterOf(event)));
panel?.addEventListener("click", (event) => clusterOf(event) >= 0 && choose(clusterOf(event)));

for (const head of heads.filter((it) => it.querySelector("button"))) {
  head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "descending" ? 1 : -1;
    const value = (row) => Number(row.cells[head.cellIndex].dataset.value) || 0;
    heads.forEach((it) => it.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    table.tBodies[0].append(...[...rows].sort((a, b) => sign * (value(a) - value(b))));
  });
}

// A neighbour's name is no match for this row.
const words = (row) => [...row.querySelectorAll(".find:not(.chip[data-cluster] *)")].map((it) => it.textContent).join("\n");
const texts = rows.map((row) => words(row).toLowerCase());
document.getElementById("search").addEventListener("input", (event) => {
  const query = event.target.value.trim().toLowerCase();
  rows.forEach((row, at) => (row.hidden = row.dataset.cluster !== query && !texts[at].includes(query)));
  const count = rows.filter((row) => !row.hidden).length;
  document.getElementById("found").textContent = query ? `${count} of ${rows.length}` : "";
});

if (map) {
  const canvas = map.querySelector("canvas"), side = canvas.width;
  const owners = new Int32Array(side * side), runs = map.dataset.runs.split(",").map(Number);
  for (let at = 0, cell = 0; at < runs.length; cell += runs[at + 1], at += 2) {
    owners.fill(runs[at], cell, cell + runs[at + 1]);
  }
  const marks = [...map.querySelectorAll("g")];
  const veil = new ImageData(side, side);
  veil.data.fill(255);
  highlight = (cluster) => {
    owners.forEach((it, cell) => (veil.data[4 * cell + 3] = cluster < 0 || it === cluster ? 0 : 200));
    canvas.getContext("2d").putImageData(veil, 0, 0);
    marks.forEach((it) => it.classList.toggle("shown", Number(it.dataset.cluster) === cluster));
  };
  // A mark under the pointer, or else the nearest filled cell within a few.
  const pointedAt = (event) => {
    if (clusterOf(event) >= 0) return clusterOf(event);
    const box = map.getBoundingClientRect(), reach = Math.ceil(side / 100);
    const x = Math.floor((side * (event.clientX - box.left)) / box.width);
    const y = Math.floor((side * (event.clientY - box.top)) / box.height);
    let best = -1, least = Infinity;
    for (let row = Math.max(0, y - reach); row <= Math.min(side - 1, y + reach); row++) {
      for (let column = Math.max(0, x - reach); column <= Math.min(side - 1, x + reach); column++) {
        const owner = owners[row * side + column], distance = Math.hypot(row - y, column - x);
        if (owner >= 0 && distance < least) [best, least] = [owner, distance];
      }
    }
    return best;
  };
  map.addEventListener("mousemove", (event) => show(pointedAt(event) < 0 ? chosen : pointedAt(event)));
  map.addEventListener("mouseleave", () => show(chosen));
  map.addEventListener("click", (event) => choose(pointedAt(event)));
}
