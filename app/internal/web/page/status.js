// Everything that comes from a node goes into the page as text, never as markup.
"use strict";

const REFRESH_MS = 1000;
const HISTORY = 120;
const OLDEST_SECONDS = 24 * 3600;

const $ = (selector, within = document) => within.querySelector(selector);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

function element(tag, className, ...content) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...content);
  return e;
}
const cell = (...content) => element("td", "", ...content);
const number = (text) => element("td", "n", text);
const row = (...cells) => element("tr", "", ...cells);

const count = (n) => Math.round(n).toLocaleString("en");
function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${n.toFixed(unit > 0 && n < 100 ? 1 : 0)} ${units[unit]}`;
}

// fill replaces a table's rows, unless someone is selecting text in them.
function fill(body, rows) {
  const selection = getSelection();
  if (selection.isCollapsed || !body.contains(selection.anchorNode)) body.replaceChildren(...rows);
}

// brush returns a canvas's context, in which a unit is a CSS pixel, and its size.
function brush(canvas) {
  const style = getComputedStyle(canvas);
  const width = parseFloat(style.width), height = parseFloat(style.height);
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return [context, width, height];
}

// Rates come from the counters of two answers.
let previous = null;
let rates = new Map();
const history = [];

function measure(cluster) {
  if (previous && cluster.time > previous.time) {
    const before = new Map(previous.nodes.filter((n) => n.up).map((n) => [n.id, n]));
    const seconds = (cluster.time - previous.time) / 1000;
    rates = new Map();
    for (const node of cluster.nodes.filter((n) => n.up && before.has(n.id))) {
      const rate = (key) => Math.max(node[key] - before.get(node.id)[key], 0) / seconds;
      rates.set(node.id, { chunks: rate("logged_chunks"), disk: rate("disk_written_bytes") });
    }
    history.push(sum([...rates.values()], "chunks"));
    history.splice(0, history.length - HISTORY);
  }
  previous = cluster;
}

const sum = (list, key) => list.reduce((total, item) => total + item[key], 0);

function drawHistory() {
  const [context, width, height] = brush($("#history"));
  const top = Math.max(...history, 1), step = width / (HISTORY - 1);
  context.strokeStyle = colour("--line");
  context.lineWidth = 1.5;
  history.forEach((rate, i) => context.lineTo(width - (history.length - 1 - i) * step, height - 1 - (rate / top) * (height - 2)));
  context.stroke();
}

function nodeState(node) {
  if (!node.up) return element("td", "bad", "down");
  if (node.problem) return element("td", "bad", node.problem);
  if (node.draining) return element("td", "warn", "draining");
  return element("td", "good", node.coordinator ? "up, coordinates" : "up");
}

function nodeRow(node) {
  const rate = rates.get(node.id);
  const figure = (text) => number(node.up ? text : "–");
  return row(
    cell(node.address), cell(node.rack), cell(node.roles.join(", ")), nodeState(node),
    figure(count(node.zones)), figure(count(node.chunks)), figure(bytes(node.ram_bytes)), figure(count(node.replicas)),
    figure(rate ? count(rate.chunks) : "–"), figure(rate ? `${bytes(rate.disk)}/s` : "–"),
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
    element("td", "id", zone.id), element("td", "dim", holds), cell(zone.owner), cell(...backups),
    number(count(zone.term)), number(count(zone.chunks)), number(bytes(zone.bytes)), zoneState(zone),
  );
}

function showVerdict(className, text, problem) {
  $("#verdict").className = `badge ${className}`;
  $("#verdict").textContent = text;
  $("#problem").textContent = problem;
  $("#problem").hidden = !problem;
}

function showCluster(cluster) {
  measure(cluster);
  const zones = cluster.zones.total, served = zones - cluster.unserved;
  if (cluster.healthy) showVerdict("good", "healthy", "");
  else if (cluster.problem) showVerdict("bad", "not serving", cluster.problem);
  else if (cluster.unserved > 0) showVerdict("bad", `${count(cluster.unserved)} of ${count(zones)} zones not served`, "");
  else showVerdict("warn", `${count(cluster.short)} of ${count(zones)} zones short of replicas`, "");

  document.title = `ramkeep ${cluster.self}`;
  $("#self").textContent = cluster.self;
  $("#chunks").textContent = count(sum(cluster.nodes, "chunks"));
  $("#ram").textContent = bytes(sum(cluster.nodes, "ram_bytes"));
  $("#served").textContent = `${count(served)} of ${count(zones)}`;
  Object.assign($("#recovery"), { hidden: served === zones, max: Math.max(zones, 1), value: served });
  if (history.length > 0) {
    $("#logged").textContent = count(history.at(-1));
    $("#written").textContent = `${bytes(sum([...rates.values()], "disk"))}/s`;
  }
  drawHistory();
  fill($("#nodes"), cluster.nodes.map(nodeRow));
  fill($("#zones tbody"), cluster.zones.rows.map(zoneRow));
  return cluster.zones;
}

// Ages run from amber to deep blue, which stay apart for the colour-blind, on a logarithmic scale.
const ageShare = (seconds) => Math.min(Math.log1p(seconds) / Math.log1p(OLDEST_SECONDS), 1);
function ageColour(share) {
  const stops = [[250, 190, 40], [226, 92, 72], [150, 62, 160], [58, 80, 190], [40, 60, 110]];
  const at = Math.min(share * (stops.length - 1), stops.length - 1.001), from = stops[Math.floor(at)], to = stops[Math.floor(at) + 1];
  return `rgb(${from.map((value, i) => value + (to[i] - value) * (at % 1)).join(" ")})`;
}

function drawScale() {
  const [context, width, height] = brush($("#scale"));
  for (let x = 0; x < width; x++) {
    context.fillStyle = ageColour(x / width);
    context.fillRect(x, 0, 1.5, height);
  }
  context.font = "11px system-ui, sans-serif";
  for (const [seconds, label] of [[0, "0 s"], [10, "10 s"], [60, "1 min"], [600, "10 min"], [3600, "1 h"], [OLDEST_SECONDS, "1 day"]]) {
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

function showLogs(logs) {
  const canvases = logs.rows.map((log) => {
    const canvas = document.createElement("canvas");
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", `${log.segments.length} of ${log.slots} segments in use`);
    return canvas;
  });
  fill($("#logs tbody"), logs.rows.map((log, i) => row(
    element("td", "id", log.zone),
    element("td", "row", canvases[i], element("div", "problem", log.problem)),
    number(`${Math.round(log.utilization * 100)}%`),
  )));
  logs.rows.forEach((log, i) => canvases[i].isConnected && drawLog(canvases[i], log));
  drawScale();
  return logs;
}

// follow keeps a section up to date, with one request under way at a time.
function follow(section, path, show, fail) {
  const filter = $("input", section), back = $(".back", section), on = $(".on", section);
  let page = 0, timer = 0, request = null;
  async function refresh() {
    clearTimeout(timer);
    request?.abort();
    const own = (request = new AbortController());
    // fetch refuses a URL with a password in it, which a relative one would inherit.
    const url = new URL(`${path}?${new URLSearchParams({ page, filter: filter.value })}`, location.origin + location.pathname);
    try {
      const response = await fetch(url, { signal: AbortSignal.any([own.signal, AbortSignal.timeout(15000)]) });
      if (!response.ok) throw new Error(await response.text());
      const shown = show(await response.json());
      page = shown.page;
      [back.disabled, on.disabled] = [page === 0, page === shown.pages - 1];
      const matching = shown.matching < shown.total ? `${count(shown.matching)} of ` : "";
      $(".count", section).textContent = `${matching}${count(shown.total)} in all` + (shown.pages > 1 ? `, page ${page + 1} of ${shown.pages}` : "");
    } catch (error) {
      if (!own.signal.aborted) fail(error);
    }
    if (!own.signal.aborted && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  }
  const turnTo = (next) => { page = next; refresh(); };
  filter.addEventListener("input", () => turnTo(0));
  back.addEventListener("click", () => turnTo(page - 1));
  on.addEventListener("click", () => turnTo(page + 1));
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refresh();
}

follow($("#zones"), "page/cluster", (cluster) => {
  document.body.classList.remove("stale");
  return showCluster(cluster);
}, (error) => {
  document.body.classList.add("stale");
  showVerdict("bad", "no answer", `This node does not answer, so what is shown is old: ${error.message}`);
});
follow($("#logs"), "page/logs", showLogs, () => {});
