// This module keeps the page current, and says so when it is not.

import { showCluster, verdictOf } from "./cluster.js";
import { $, count, setText } from "./dom.js";
import { showLogs } from "./logs.js";

const REFRESH_MS = 1000;
// What is shown counts as old after OLD_AFTER_MS, whatever the reason.
const OLD_AFTER_MS = 5000;
// The node waits for a new status for at most LONGEST_WAIT_MS, and then answers with the last one.
const LONGEST_WAIT_MS = 1000;
const REQUEST_TIMEOUT_MS = 15000;

// Feed keeps a section up to date, with one request under way at a time. It rests while the tab is hidden.
class Feed {
  // reply is the last one. It tells of the time asOf, by this browser's clock.
  reply = null;
  asOf = Date.now();
  // answered is when the node last answered. failure says why the last request failed, if it did.
  answered = Date.now();
  failure = "";

  #page = 0;
  #timer = 0;
  #request = null;

  // show puts a reply into the page, and listOf returns the part of a reply that has pages.
  constructor(section, path, show, listOf) {
    Object.assign(this, { section, path, show, listOf });
    $("input", section).addEventListener("input", () => this.#turnTo(0));
    $(".back", section).addEventListener("click", () => this.#turnTo(this.#page - 1));
    $(".on", section).addEventListener("click", () => this.#turnTo(this.#page + 1));
  }

  #turnTo(page) {
    this.#page = page;
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    this.#request?.abort();
    const request = new AbortController(), sent = Date.now();
    this.#request = request;
    try {
      const reply = await this.#fetch(AbortSignal.any([request.signal, AbortSignal.timeout(REQUEST_TIMEOUT_MS)]));
      Object.assign(this, { answered: Date.now(), failure: "" });
      if (reply) this.#accept(reply, sent);
    } catch (error) {
      if (request.signal.aborted) return;
      this.failure = error.message.trim() || "the request has failed";
    }
    showFreshness();
    const pause = Math.min(sent + REFRESH_MS - Date.now(), REFRESH_MS);
    if (!document.hidden) this.#timer = setTimeout(() => this.refresh(), pause);
  }

  #accept(reply, sent) {
    this.show(reply);
    this.#showPages(this.listOf(reply));
    this.reply = reply;
    // An answer that was held up on its way is older than it says.
    this.asOf = Math.min(Date.now(), sent + LONGEST_WAIT_MS) - (reply.age_ms ?? 0);
  }

  // #fetch returns null if the node has nothing to tell yet.
  async #fetch(signal) {
    const query = new URLSearchParams({ page: this.#page, filter: $("input", this.section).value });
    // fetch refuses a URL with a password in it, which a relative one would inherit.
    const response = await fetch(new URL(`${this.path}?${query}`, location.origin + location.pathname), { signal });
    if (!response.ok) throw new Error(await response.text());
    return response.status === 204 ? null : response.json();
  }

  #showPages({ page, pages, matching, total }) {
    this.#page = page;
    $(".back", this.section).disabled = page === 0;
    $(".on", this.section).disabled = page === pages - 1;
    const filtered = matching < total ? `${count(matching)} of ` : "";
    const place = pages > 1 ? `, page ${page + 1} of ${pages}` : "";
    setText($(".count", this.section), `${filtered}${count(total)} in all${place}`);
  }

  get old() {
    return this.failure !== "" || Date.now() - this.asOf > OLD_AFTER_MS;
  }

  // notice says since when the section is not current, and why. It is empty while the section is current.
  get notice() {
    if (!this.old) return "";
    let cause = "This node answers, but takes long to learn the cluster's status.";
    if (this.failure) cause = `The last request to this node failed: ${this.failure}.`;
    else if (Date.now() - this.answered > 2 * LONGEST_WAIT_MS) cause = "This node does not answer.";
    if (!this.reply) return `Nothing is known yet. ${cause}`;
    return `Not current since ${timeOf(this.asOf)} (${durationOf(Date.now() - this.asOf)} ago). ${cause}`;
  }
}

function timeOf(milliseconds) {
  const time = new Date(milliseconds);
  return time.toDateString() === new Date().toDateString() ? time.toLocaleTimeString() : time.toLocaleString();
}

function durationOf(milliseconds) {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${count(Math.floor(seconds / 3600))} h`;
}

const cluster = new Feed($("#zones"), "page/cluster", showCluster, (reply) => reply.zones);
const logs = new Feed($("#logs"), "page/logs", showLogs, (reply) => reply);

// showFreshness runs by the clock too, so that it does not depend on any request coming to an end.
function showFreshness() {
  let [className, text] = cluster.reply ? verdictOf(cluster.reply) : ["", "asking…"];
  if (cluster.old) [className, text] = ["bad", cluster.failure ? "no answer" : "not current"];
  $("#verdict").className = `badge ${className}`;
  setText($("#verdict"), text);

  setText($("#notice"), cluster.notice);
  setText($("#logs .problem"), logs.notice);
  for (const part of document.querySelectorAll(".of-cluster")) part.classList.toggle("old", cluster.old);
  $("#logs table").classList.toggle("old", logs.old);
}

function refreshAll() {
  showFreshness();
  if (document.hidden) return;
  cluster.refresh();
  logs.refresh();
}

document.addEventListener("visibilitychange", refreshAll);
setInterval(showFreshness, REFRESH_MS / 4);
refreshAll();
