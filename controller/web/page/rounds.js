// Draws the repair rounds, newest first. Each shows the bytes it sent, next to the theoretical cost
// of every strategy.
import { bytes, counted, duration, html, keyed, redraw } from "./dom.js";

const kinds = [["payload", "payload"], ["retransmit", "retransmission"], ["overhead", "overhead"]];
const strategies = {
  cooperative: "Cooperative",
  single: "One at a time",
  centralized: "Centralized",
  "whole-file": "Whole file",
  unicast: "Unicast",
};

function costs(round) {
  const others = Object.entries(strategies)
    .filter(([key]) => key in round.strategy_bytes)
    .map(([key, name]) => [name, round.strategy_bytes[key]])
    .sort((a, b) => a[1] - b[1]);
  const maxBytes = Math.max(round.wire_bytes, ...others.map(([, count]) => count), 1);
  const piece = (kind, count) => html("i", { class: kind, style: { width: `${100 * count / maxBytes}%` } });
  const row = (name, count, pieces, kind) =>
    html("tr", { class: kind }, html("th", { scope: "row" }, name),
      html("td", { class: "bar" }, html("div", {}, pieces)), html("td", { class: "amount" }, bytes(count)));
  const sent = row("Sent", round.wire_bytes, kinds.map(([kind]) => piece(kind, round[`${kind}_bytes`])), "measured");
  const computed = [["The bound", round.bound_bytes], ...others].map(([name, count], i) =>
    row(name, count, piece("computed", count), i === 0 ? "bound" : "other"));
  // A running round counts only its finished batches as repaired, so a comparison would be
  // misleading.
  const comparable = round.outcome !== "running" && round.data_bytes > 0 && round.helpers.length > 0;
  return [
    html("ul", { class: "key" }, kinds.map(([kind, name]) =>
      html("li", {}, html("i", { class: kind }), `${name} `, html("b", { "data-figure": kind }, bytes(round[`${kind}_bytes`]))))),
    html("table", {}, sent, comparable && computed),
    html("p", { class: "note" }, comparable
      ? `τ = ${round.tau.toFixed(3)}, against a bound of ${round.tau_bound.toFixed(3)}. The first bar is measured. The hollow ones are computed, without headers.`
      : round.helpers.length === 0 ? "The newcomers had kept their shards, and needed only what they had missed."
      : round.outcome === "running" ? "The comparison appears when the round ends." : "No object was repaired."),
    round.saved_bytes > 0 && html("p", { class: "note" }, "A node came back with its shards, which saved about ",
      html("b", { "data-figure": "saved" }, bytes(round.saved_bytes)), "."),
    html("p", { class: "note" }, `Group ${round.group}, ${round.helpers.length > 0 ? `${counted(round.helpers.length, "helper")} sending to` : "reinstating"} ${round.newcomers.join(", ")}. The helpers read ${bytes(round.read_bytes)}. Started ${new Date(round.started).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}.`),
    round.multicast_failed && html("p", { class: "note" }, `This round used unicast, because ${round.multicast_problem}.`),
  ];
}

export function drawRounds(parent, { rounds }) {
  const newestFirst = [...rounds].reverse();
  if (rounds.length === 0) {
    keyed(parent, ["none"], () => html("p", { class: "note" }, "None yet. A round starts when enough nodes of a group have failed."));
    return;
  }
  const make = (i) => html("details", { open: i === 0 }, html("summary", {}), html("div", {}));
  keyed(parent, newestFirst.map(({ round, started }) => `${round} ${started}`), make).forEach((entry, i) => {
    redraw(entry.firstChild, newestFirst[i], (round) => [
      html("b", {}, `Round ${round.round}`),
      html("span", {}, ` ${round.strategy}, ${round.outcome}: ${bytes(round.outcome === "running" ? round.planned_bytes : round.data_bytes)} of data, ${duration(round.seconds)}`),
    ]);
    redraw(entry.lastChild, newestFirst[i], costs);
  });
}
