// Fetches the overview from the controller every second, and draws it.
import { drawCurves } from "./curves.js";
import { bytes, counted, figures, html, redraw } from "./dom.js";
import { drawGroupMap, drawGroups, drawSpares } from "./groups.js";
import { drawRounds } from "./rounds.js";

const healths = {
  healthy: ["✓", "Healthy"],
  degraded: ["!", "Degraded"],
  repairing: ["↻", "Repairing"],
  unavailable: ["✕", "Unavailable"],
};
const byId = (id) => document.getElementById(id);

function drawSummary({ health, activity, warnings, usable_bytes: usable, groups, nodes, controllers, objects, bytes: stored, saved_repair_bytes: saved }) {
  const [sign, word] = healths[health];
  document.title = `${word} · Mendcast`;
  byId("summary").dataset.health = health;
  redraw(byId("health"), health, () => [html("span", { class: "sign", "aria-hidden": true }, sign), html("span", {}, word)]);
  redraw(byId("activity"), activity, () => activity || "Every slot has a live node, and every object has all its shards.");

  redraw(byId("problems"), nodes.filter(({ problem }) => problem).map(({ name, problem }) => `${name}: ${problem}`)
    .filter((text) => !activity.includes(text)).concat(warnings.map((text) => `Warning: ${text}`)),
    (all) => all.map((text) => html("li", {}, text)));

  const up = nodes.filter(({ state, problem }) => problem || (state !== "down" && state !== "failed")).length;
  const known = (text) => groups.length > 0 ? text : "–";
  const [nodeLosses, hostLosses] = ["node", "host"].map((kind) => Math.min(...groups.map((group) => group[`${kind}_losses_survived`])));
  redraw(byId("totals"), [
    ["Objects", known(objects.toLocaleString("en"))],
    ["Stored", known(bytes(stored))],
    ["Capacity", known(bytes(usable))],
    ["Nodes up", `${up} of ${nodes.length}`],
    ["Can still lose", known(nodeLosses < 0 ? "nothing" : `${counted(nodeLosses, "node")}, ${counted(hostLosses, "host").replace(" ", "\u00a0")}`)],
    ["Controllers up", `${controllers.filter(({ role }) => role !== "down").length} of ${controllers.length}`],
    ...saved > 0 ? [["Repair traffic saved", bytes(saved)]] : [],
  ], figures);
  byId("controllers").hidden = controllers.length < 2;
  redraw(byId("controllers"), controllers, () => `Controllers: ${controllers.map(({ address, role }) => `${address} (${role})`).join(", ")}`);
}

function draw(overview) {
  drawSummary(overview);
  drawGroupMap(byId("map"), overview);
  drawGroups(byId("groups"), overview);
  drawSpares(byId("spares"), overview);
  drawRounds(byId("rounds"), overview);
  drawCurves(byId("curves"), overview);
}

let lastUpdatedAt;
let shown;

async function refresh() {
  let errorText = "The controller does not answer.";
  const overview = await fetch("api/overview", { signal: AbortSignal.timeout(4000) })
    .then(async (answer) => {
      if (answer.ok) return answer.json();
      errorText = `The controller cannot report: ${(await answer.text()).trim()}.`;
      return null;
    })
    .catch(() => null);
  setTimeout(refresh, 1000);
  byId("gone").hidden = overview !== null;
  document.body.classList.toggle("stale", overview === null);
  if (overview) {
    lastUpdatedAt = new Date();
    draw(shown = overview);
    return;
  }
  document.title = "No controller · Mendcast";
  const age = lastUpdatedAt ? ` Showing the state as of ${lastUpdatedAt.toLocaleTimeString()}.` : "";
  redraw(byId("gone"), `${errorText}${age} The page keeps trying.`, (text) => text);
}

addEventListener("resize", () => shown && draw(shown));
refresh();
