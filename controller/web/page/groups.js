// Draws each group's slots and running repair round, and the list of nodes outside those cards.
import { bytes, counted, duration, figures, html, keyed, redraw, svg } from "./dom.js";

const signs = { active: "●", helper: "■", newcomer: "▼", spare: "○", draining: "→", filling: "←", problem: "!", down: "!", maintenance: "–", failed: "✕" };

// With more groups than this, only some of those that need attention get a card.
const maxCards = 4;

function describe({ name, state, slots, host, address, shards, free_bytes, problem, maintenance_seconds }, group, round) {
  const role = maintenance_seconds > 0 && state === "down" ? "maintenance"
    : problem && (state === "active" || state === "spare") ? "problem"
    : state !== "active" ? state
    : round?.newcomers.includes(name) ? "newcomer"
    : round?.helpers.includes(name) ? "helper" : state;
  const freeSpace = state === "down" || state === "failed" ? "" : `, ${bytes(free_bytes)} free`;
  const slot = slots.find((held) => held.group === group)?.slot;
  const label = slot !== undefined ? `slot ${slot}` : slots.length > 0 && counted(slots.length, "slot");
  return { name, role, slot, label, detail: `${name} on ${host}, ${address}: ${counted(shards, "shard")}${freeSpace}${problem && `; ${problem}`}` };
}

const tile = ({ name, role, label, detail }) =>
  html("li", { class: `node ${role}`, title: detail },
    label && html("span", { class: "slot" }, label),
    html("b", {}, name),
    html("span", { class: "role" }, `${signs[role]} ${role}`));

// Draws a round's traffic, with the helpers above and the newcomers below. Multicast is shown as a
// single bar that they all share.
function traffic({ helpers, newcomers, strategy, width }) {
  const [top, bus, bottom] = [34, 82, 130];
  const spread = (names, maxGap) => {
    const gap = Math.min(width / names.length, maxGap);
    return names.map((name, i) => ({ name, gap, x: width / 2 + gap * (i - (names.length - 1) / 2) }));
  };
  const [above, below] = [spread(helpers, 120), spread(newcomers, 200)];
  const flow = (d) => svg("path", { class: "flow", d });
  const isCrowded = (ends) => ends.some(({ name, gap }) => name.length > gap / 7.5);
  const draw = (kind, ends, shape, y) => [
    ...ends.map(({ name, x }) => svg("g", { class: kind }, svg("title", {}, name),
      svg("path", { d: `M${x} ${shape}z` }), !isCrowded(ends) && svg("text", { x, y }, name))),
    isCrowded(ends) && svg("text", { x: width / 2, y }, counted(ends.length, kind)),
  ];
  const busHalfWidth = Math.max(width / 2 - Math.min(above[0].x, below[0].x) + 14, 110);
  const multicasts = ["broadcast", "whole-file", "single"].includes(strategy);
  const receivers = strategy === "centralized" ? below.slice(0, 1) : below;
  const exchanges = below.slice(1).map(({ x }, i) => flow(`M${below[i].x + 14} ${bottom + 4}H${x - 14}`));
  const links = multicasts
    ? [...above.map(({ x }) => flow(`M${x} ${top + 6}V${bus}`)),
      ...below.map(({ x }) => flow(`M${x} ${bus}V${bottom - 6}`)),
      svg("rect", { class: "bus", x: width / 2 - busHalfWidth, y: bus - 12, width: 2 * busHalfWidth, height: 24, rx: 12 }),
      svg("text", { class: "on-bus", x: width / 2, y: bus + 4 }, "sent once, heard by every newcomer")]
    : [...above.flatMap((from) => receivers.map((to) => flow(`M${from.x} ${top + 6}L${to.x} ${bottom - 6}`))),
      ...strategy === "unicast" ? [] : exchanges];
  const label = `${helpers.join(", ")} are sending to ${newcomers.join(", ")}`;
  return svg("svg", { width, height: 166, role: "img", "aria-label": label },
    links, draw("helper", above, `${top + 2}h7v-14h-14v14`, 14), draw("newcomer", below, `${bottom + 14}l9-16h-18`, 161));
}

function progressFigures({ round, progress, seconds, wire_bytes }) {
  const left = seconds * (1 - progress) / progress;
  return [
    html("progress", { value: progress, "aria-label": `Round ${round}` }),
    html("dl", {}, figures([
      [`Round ${round}`, `${Math.floor(100 * progress)}%`],
      ["Sent", bytes(wire_bytes)],
      ["Rate", `${bytes(wire_bytes / Math.max(seconds, 0.001))}/s`],
      ["Time left", progress > 0 ? duration(Math.max(left, 1)) : "–"],
    ])),
  ];
}

const emptyCard = () =>
  html("section", { class: "card group" },
    html("div", { class: "heading" }), html("ul", { class: "nodes" }), html("div", { class: "traffic" }), html("div", { class: "pace" }));

function groupsWithCards({ groups }) {
  if (groups.length <= maxCards) return groups;
  return groups.filter(({ health }) => health !== "healthy")
    .sort((a, b) => (b.health === "repairing") - (a.health === "repairing") || a.node_losses_survived - b.node_losses_survived)
    .slice(0, maxCards).sort((a, b) => a.id - b.id);
}

// Draws one small tile for each group, if there are too many for cards.
export function drawGroupMap(card, { groups }) {
  card.hidden = groups.length <= maxCards;
  const marks = { healthy: "", degraded: " !", repairing: " ↻", unavailable: " ✕" };
  const tiles = groups.map(({ id, health, bytes: stored, activity }) => ({ id, health, detail: `Group ${id} is ${health}, and stores ${bytes(stored)}. ${activity}` }));
  redraw(card, card.hidden ? [] : tiles, (all) => [
    html("div", { class: "heading" }, html("h2", {}, counted(all.length, "group")),
      html("span", {}, Object.keys(marks).map((health) => [health, all.filter((group) => group.health === health).length])
        .filter(([, count]) => count > 0).map(([health, count]) => `${count} ${health}`).join(", "))),
    html("ul", {}, all.map(({ id, health, detail }) => html("li", { "data-health": health, title: detail }, `${id}${marks[health]}`))),
  ]);
}

export function drawGroups(parent, overview) {
  const { nodes, rounds, strategy } = overview;
  const groups = groupsWithCards(overview);
  keyed(parent, groups.map(({ id }) => id), emptyCard).forEach((card, i) => {
    const { id, code, missing_shards } = groups[i];
    const [heading, slots, picture, numbers] = card.children;
    const round = rounds.find(({ group, outcome }) => group === id && outcome === "running");
    const trigger = strategy === "single" ? 1 : code.r;
    redraw(heading, [missing_shards, trigger], () => [
      html("h2", {}, `Group ${id}`),
      html("span", {}, `The data can be read from any ${code.k} of ${code.n} nodes. A repair round starts after ${counted(trigger, "failure")}.`),
      missing_shards > 0 && html("b", {}, `${counted(missing_shards, "shard")} missing`),
    ]);
    const members = nodes.map((node) => describe(node, id, round)).filter(({ slot }) => slot !== undefined);
    redraw(slots, members.sort((a, b) => a.slot - b.slot), (all) => all.map(tile));
    redraw(picture, round?.helpers.length > 0 && {
      helpers: round.helpers,
      newcomers: round.newcomers,
      strategy: round.multicast_failed && round.strategy !== "cooperative" ? "centralized" : round.strategy,
      width: picture.clientWidth,
    } || null, (data) => data && traffic(data));
    redraw(numbers, round ?? null, (data) => data && progressFigures(data));
  });
}

export function drawSpares(card, { nodes, groups, slot_bytes, replaceable_nodes }) {
  if (slot_bytes !== null || groups.length > maxCards) {
    redraw(card, [nodes.map((node) => describe(node)), replaceable_nodes], ([all, replaceable]) => [
      html("div", { class: "heading" }, html("h2", {}, "Nodes"),
        html("span", {}, `There is room to replace ${counted(replaceable, "more node")}.`)),
      html("ul", { class: "nodes" }, all.map(tile)),
    ]);
    return;
  }
  const withoutSlot = nodes.filter(({ group }) => group === null).map((node) => describe(node));
  redraw(card, [withoutSlot, groups.length > 0], ([all, formed]) => {
    const ready = all.filter(({ role }) => role === "spare");
    const away = all.filter(({ role }) => role !== "spare");
    const summary = [
      ready.length > 0 ? `${counted(ready.length, "node")} ready to take a slot.` : "None is ready. Start more nodes before the next failure.",
      away.length > 0 ? "Nodes that are down or have a problem become spares again when they recover." : "",
    ].join(" ");
    return [
      html("div", { class: "heading" }, html("h2", {}, formed ? "Spares" : "Nodes"),
        html("span", {}, formed ? summary : "The controller has no record of any group. Any data on these nodes is left untouched.")),
      all.length > 0 && html("ul", { class: "nodes" }, [...ready, ...away].map(tile)),
    ];
  });
}
