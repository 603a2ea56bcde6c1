// This module draws the logs of the node that serves the page.

import { $, brush, colour, element, number, row, setRows } from "./dom.js";

const OLDEST_SECONDS = 24 * 3600;

// Ages run from amber to deep blue, which stay apart for the colour-blind, on a logarithmic scale.
const ageShare = (seconds) => Math.min(Math.log1p(seconds) / Math.log1p(OLDEST_SECONDS), 1);
function ageColour(share) {
  const stops = [[250, 190, 40], [226, 92, 72], [150, 62, 160], [58, 80, 190], [40, 60, 110]];
  const at = Math.min(share * (stops.length - 1), stops.length - 1.001);
  const from = stops[Math.floor(at)], to = stops[Math.floor(at) + 1];
  return `rgb(${from.map((value, i) => value + (to[i] - value) * (at % 1)).join(" ")})`;
}

function drawScale() {
  const [context, width, height] = brush($("#scale"));
  for (let x = 0; x < width; x++) {
    context.fillStyle = ageColour(x / width);
    context.fillRect(x, 0, 1.5, height);
  }
  context.font = "11px system-ui, sans-serif";
  const marks = [[0, "0 s"], [10, "10 s"], [60, "1 min"], [600, "10 min"], [3600, "1 h"], [OLDEST_SECONDS, "1 day"]];
  for (const [seconds, label] of marks) {
    const length = context.measureText(label).width;
    context.fillStyle = seconds === 0 ? "#000" : "#fff";
    context.fillText(label, Math.min(Math.max(ageShare(seconds) * width - length / 2, 3), width - length - 3), 13);
  }
}

function drawLog(canvas, log) {
  const [context, width, height] = brush(canvas);
  const step = width / log.slots, box = step > 4 ? step - 1 : step;
  const [panel, ink] = [colour("--panel"), colour("--ink")];
  context.fillStyle = panel;
  for (let slot = 0; slot < log.slots && step > 4; slot++) context.fillRect(slot * step, 0, box, height);
  if (step <= 4) context.fillRect(0, 0, width, height);
  for (const segment of log.segments) {
    const filled = Math.max((height * segment.fill) / 100, 1.5);
    context.fillStyle = ageColour(ageShare(segment.age));
    context.fillRect(segment.slot * step, height - filled, box, filled);
    if (segment.reorganized) {
      context.fillStyle = ink;
      context.fillRect(segment.slot * step, 0, box, 2);
    }
  }
}

function logRow(log) {
  const canvas = document.createElement("canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${log.segments.length} of ${log.slots} segments in use`);
  return row(
    log.zone,
    element("td", "id", log.zone),
    element("td", "row", canvas, element("div", "problem", log.problem)),
    number(`${Math.round(log.utilization * 100)}%`),
  );
}

export function showLogs(logs) {
  const body = $("#logs tbody");
  setRows(body, logs.rows.map(logRow));
  logs.rows.forEach((log, i) => drawLog($("canvas", body.rows[i]), log));
  drawScale();
}
