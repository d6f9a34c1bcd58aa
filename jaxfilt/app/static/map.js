// Choose a design on the map, by a click or by the arrow keys and Enter. The map is the report's figure, and the
// report's script supplies its grid of cells and their hover values.
"use strict";

const mapFrame = byId("map-frame");
const mapCursor = byId("map-cursor");
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
let cursorCell = null;

function findCurrentMap() {
  return mapFrame.querySelector(":not(.stale) > figure .panel");
}

// Return the cell of the star that marks the user's design, or null if the design is off the map.
function findStarCell(panel) {
  // A five-pointed star has its centre at 0.553 of its height from the top.
  const star = panel.querySelector("use[style*='fill: #d55e00']")?.getBoundingClientRect();
  return star ? cellUnder(panel, { clientX: star.x + star.width / 2, clientY: star.y + 0.553 * star.height }) : null;
}

function adoptCell(cell) {
  if (cell) send({ do: "adopt_mapped", cell });
}

mapFrame.addEventListener("click", (event) => adoptCell(cellUnder(findCurrentMap(), event)));

mapFrame.addEventListener("keydown", (event) => {
  const panel = findCurrentMap();
  if (!panel) return;
  if (event.key === "Enter" && !mapCursor.hidden) adoptCell(cursorCell);
  if (!ARROWS[event.key]) return;
  event.preventDefault();
  const edges = [gridOf(panel).x, gridOf(panel).y];
  if (mapCursor.hidden) cursorCell = findStarCell(panel);
  const stride = event.shiftKey ? 10 : 1;
  cursorCell = edges.map((axisEdges, axis) => {
    const lastCell = axisEdges.length - 2;
    const moved = (cursorCell?.[axis] ?? lastCell >> 1) + stride * ARROWS[event.key][axis];
    return Math.max(0, Math.min(moved, lastCell));
  });
  const [across, up] = cursorCell.map((cell, axis) => (edges[axis][cell] + edges[axis][cell + 1]) / 2);
  const drawing = panel.querySelector("svg").getBoundingClientRect();
  const frame = mapFrame.getBoundingClientRect();
  const point = { clientX: drawing.left + across * drawing.width, clientY: drawing.bottom - up * drawing.height };
  Object.assign(mapCursor.style, { left: `${point.clientX - frame.left}px`, top: `${point.clientY - frame.top}px` });
  mapCursor.hidden = false;
  showReadout(panel, point);
});

mapFrame.addEventListener("blur", () => (mapCursor.hidden = readout.hidden = true));
