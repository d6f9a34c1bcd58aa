"use strict";
const readout = document.getElementById("readout");

for (const menu of document.querySelectorAll("figure:not(.region) select")) {
  const panels = menu.closest("figure").querySelectorAll(".panel");
  menu.addEventListener("change", () => panels.forEach((panel, at) => (panel.hidden = at !== menu.selectedIndex)));
}

function cellAt(edges, place) {
  return edges.findIndex((edge, at) => edge <= place && place < edges[at + 1]);
}

// Format one line of the tooltip for the cell (x, y). If a quantity is constant along x or y, its array
// holds only one entry in that direction, so the index is clamped.
function lineOf(field, x, y) {
  const row = field.rows[Math.min(x, field.rows.length - 1)];
  const value = row[Math.min(y, row.length - 1)];
  if (field.words) return `${field.name}: ${field.words[value]}`;
  return value === null ? `${field.name}: –` : `${field.name}: ${value} ${field.unit}`;
}

const grids = new WeakMap();

// Return the grid of hover values that a panel holds, or null if it has none.
function gridOf(panel) {
  const data = panel?.querySelector("script");
  if (data && !grids.has(data)) grids.set(data, JSON.parse(data.textContent));
  return data ? grids.get(data) : null;
}

// Return the indices [x, y] of a panel's cell at a point of the window, or null if there is none.
function cellUnder(panel, { clientX, clientY }) {
  const grid = gridOf(panel);
  if (!grid) return null;
  const box = panel.querySelector("svg").getBoundingClientRect();
  const x = cellAt(grid.x, (clientX - box.left) / box.width);
  const y = cellAt(grid.y, (box.bottom - clientY) / box.height);
  return x < 0 || y < 0 ? null : [x, y];
}

// Show the values of a panel's cell beside a point of the window, or hide them if no cell is there.
function showReadout(panel, point) {
  const cell = cellUnder(panel, point);
  readout.hidden = !cell;
  if (!cell) return;
  readout.textContent = gridOf(panel).fields.map((field) => lineOf(field, ...cell)).join("\n");
  readout.style.left = 0;  // move the tooltip to the left edge first, so that it is measured at its full width
  const [width, height] = [readout.offsetWidth, readout.offsetHeight];
  readout.style.left = `${Math.max(Math.min(point.clientX + 14, innerWidth - width - 18), 0)}px`;
  readout.style.top = `${point.clientY > height + 14 ? point.clientY - height - 14 : point.clientY + 14}px`;
}

// A tap fires mousemove too.
addEventListener("mousemove", (event) => showReadout(event.target.closest?.(".panel"), event));
document.documentElement.addEventListener("mouseleave", () => (readout.hidden = true));
addEventListener("scroll", () => (readout.hidden = true));
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
