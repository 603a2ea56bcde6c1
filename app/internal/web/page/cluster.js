// This module shows the cluster: its totals, its nodes and its zones.

import { $, brush, bytes, cell, colour, count, element, number, row, setChildren, setRows, setText } from "./dom.js";

const UNKNOWN = "unknown";
// HISTORY is how many rates the plot has.
const HISTORY = 120;
// Two answers that are further apart than LONGEST_GAP_MS give no current rate.
const LONGEST_GAP_MS = 10000;

const sum = (list, key) => list.reduce((total, item) => total + item[key], 0);
const figure = (known, text) => (known ? number(text) : element("td", "n dim", UNKNOWN));

// Rates come from the counters of two answers.
let previous = null;
let rates = new Map();
const history = [];

function measure(cluster) {
  if (previous && cluster.time === previous.time) return;
  const gap = previous ? cluster.time - previous.time : Infinity;
  rates = new Map();
  if (gap > 0 && gap <= LONGEST_GAP_MS) {
    const before = new Map(previous.nodes.filter((n) => n.up).map((n) => [n.id, n]));
    for (const node of cluster.nodes.filter((n) => n.up && before.has(n.id))) {
      const rate = (key) => (Math.max(node[key] - before.get(node.id)[key], 0) * 1000) / gap;
      rates.set(node.id, { chunks: rate("logged_chunks"), disk: rate("disk_written_bytes") });
    }
  }
  if (rates.size > 0) history.push(sum([...rates.values()], "chunks"));
  else history.length = 0;
  history.splice(0, history.length - HISTORY);
  previous = cluster;
}

function drawHistory() {
  const [context, width, height] = brush($("#history"));
  const top = Math.max(...history, 1), step = width / (HISTORY - 1);
  context.strokeStyle = colour("--line");
  context.lineWidth = 1.5;
  history.forEach((rate, i) => {
    context.lineTo(width - (history.length - 1 - i) * step, height - 1 - (rate / top) * (height - 2));
  });
  context.stroke();
}

function nodeState(node) {
  let [className, text] = ["good", node.coordinator ? "up, coordinates" : "up"];
  if (!node.up) [className, text] = ["bad", "down"];
  else if (node.problem) [className, text] = ["bad", node.problem];
  else if (node.draining) [className, text] = ["warn", "draining"];
  return element("td", className, text, ...(node.warnings ?? []).map((warning) => element("div", "warn", warning)));
}

function nodeRow(node) {
  const rate = rates.get(node.id);
  return row(
    node.id, cell(node.address), cell(node.rack), cell(node.roles.join(", ")), nodeState(node),
    ...[count(node.zones), count(node.chunks), bytes(node.ram_bytes), count(node.replicas)]
      .map((text) => figure(node.up, text)),
    figure(rate, rate && count(rate.chunks)), figure(rate, rate && `${bytes(rate.disk)}/s`),
  );
}

function zoneState(zone) {
  if (zone.recovering) {
    const bar = document.createElement("progress");
    bar.value = zone.recovered ?? 0;
    return element("td", "warn", "recovering", bar);
  }
  return element("td", !zone.served ? "bad" : zone.problem ? "warn" : "good", zone.problem || "served");
}

function zoneRow(zone) {
  const holds = zone.slots
    ? "slots " + zone.slots.map((s) => `${s.first}–${s.last}`).join(", ")
    : "IDs from " + (zone.ranges ?? []).map((r) => r.first).join(", ");
  const backups = [
    ...zone.backups.map((address) => element("span", "", address, " ")),
    ...zone.behind.map((address) => element("span", "warn", `${address} (behind) `)),
  ];
  return row(
    zone.id, element("td", "id", zone.id), element("td", "dim", holds), cell(zone.owner), cell(...backups),
    number(count(zone.term)), figure(!zone.unknown, count(zone.chunks)), figure(!zone.unknown, bytes(zone.bytes)),
    zoneState(zone),
  );
}

function showTotals(cluster) {
  const { totals, nodes, problem } = cluster;
  // A node that cannot vouch for the status may not know of every zone.
  const complete = totals.unknown === 0 && !problem;
  const total = (value, format) => {
    if (complete) return format(value);
    return value > 0 ? `at least ${format(value)}` : UNKNOWN;
  };
  const share = (part, all) => (problem && all === 0 ? UNKNOWN : `${count(part)} of ${count(all)}`);
  const rate = (key, format) => (rates.size > 0 ? format(sum([...rates.values()], key)) : UNKNOWN);

  setText($("#chunks"), total(totals.chunks, count));
  setText($("#size"), total(totals.bytes, bytes));
  setText($("#ram"), total(sum(nodes, "ram_bytes"), bytes));
  setText($("#served"), share(totals.served, totals.zones));
  setText($("#up"), share(totals.up, nodes.length));
  setText($("#tolerated"), problem ? UNKNOWN : count(cluster.tolerated_failures));
  setText($("#tolerated + span"), cluster.tolerated_failures === 1 ? "more node may fail" : "more nodes may fail");
  setText($("#logged"), rate("chunks", count));
  setText($("#written"), rate("disk", (n) => `${bytes(n)}/s`));
  Object.assign($("#recovery"), {
    hidden: totals.served === totals.zones, max: Math.max(totals.zones, 1), value: totals.served,
  });
}

// verdictOf returns the class and the text of the badge.
export function verdictOf({ healthy, problem, totals }) {
  const zones = (n) => `${count(n)} of ${count(totals.zones)} zones`;
  if (healthy) return ["good", "healthy"];
  if (problem) return ["bad", "not serving"];
  if (totals.served < totals.zones) return ["bad", `${zones(totals.zones - totals.served)} not served`];
  if (totals.troubled > 0) return ["warn", `not healthy: ${zones(totals.troubled)} with a problem`];
  return ["warn", "not healthy"];
}

export function showCluster(cluster) {
  measure(cluster);
  document.title = `ramkeep ${cluster.self}`;
  setText($("#self"), cluster.self);
  const reasons = [cluster.problem, ...(cluster.reasons ?? [])].filter(Boolean);
  setChildren($("#reasons"), reasons.map((reason) => element("li", "", reason)));
  showTotals(cluster);
  drawHistory();
  setRows($("#nodes"), cluster.nodes.map(nodeRow));
  setRows($("#zones tbody"), cluster.zones.rows.map(zoneRow));
}
