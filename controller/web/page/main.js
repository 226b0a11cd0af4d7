// Asks the controller for the overview every second, and shows it.
import { drawCurves } from "./curves.js";
import { bytes, counted, figures, html, redraw } from "./dom.js";
import { drawGroups, drawSpares } from "./groups.js";
import { drawRounds } from "./rounds.js";

const healths = {
  healthy: ["✓", "Healthy"],
  degraded: ["!", "Degraded"],
  repairing: ["↻", "Repairing"],
  unavailable: ["✕", "Unavailable"],
};
const part = (id) => document.getElementById(id);

function drawSummary({ health, activity, groups, nodes, controllers, objects, bytes: stored }) {
  const [sign, word] = healths[health];
  document.title = `${word} · Mendcast`;
  part("summary").dataset.health = health;
  redraw(part("health"), health, () => [html("span", { class: "sign", "aria-hidden": true }, sign), html("span", {}, word)]);
  redraw(part("activity"), activity, () => activity || "Every slot has a live node, and every object has all its shards.");

  redraw(part("problems"), nodes.filter(({ problem }) => problem).map(({ name, problem }) => `${name}: ${problem}`)
    .filter((words) => !activity.includes(words)),
    (all) => all.map((words) => html("li", {}, words)));

  const up = nodes.filter(({ state, problem }) => problem || (state !== "down" && state !== "failed")).length;
  const known = (words) => groups.length > 0 ? words : "–";
  const [nodeLosses, hostLosses] = ["node", "host"].map((kind) => Math.min(...groups.map((group) => group[`${kind}_losses_survived`])));
  redraw(part("totals"), [
    ["Objects", known(objects.toLocaleString("en"))],
    ["Stored", known(bytes(stored))],
    ["Nodes up", `${up} of ${nodes.length}`],
    ["Can still lose", known(nodeLosses < 0 ? "nothing" : `${counted(nodeLosses, "node")}, ${counted(hostLosses, "host").replace(" ", "\u00a0")}`)],
    ["Controllers up", `${controllers.filter(({ role }) => role !== "down").length} of ${controllers.length}`],
  ], figures);
  part("controllers").hidden = controllers.length < 2;
  redraw(part("controllers"), controllers, () => `Controllers: ${controllers.map(({ address, role }) => `${address} (${role})`).join(", ")}`);
}

function draw(overview) {
  drawSummary(overview);
  drawGroups(part("groups"), overview);
  drawSpares(part("spares"), overview);
  drawRounds(part("rounds"), overview);
  drawCurves(part("curves"), overview);
}

let heardAt;
let shown;

async function refresh() {
  let trouble = "The controller does not answer.";
  const overview = await fetch("api/overview", { signal: AbortSignal.timeout(4000) })
    .then(async (answer) => {
      if (answer.ok) return answer.json();
      trouble = `The controller cannot report: ${(await answer.text()).trim()}.`;
      return null;
    })
    .catch(() => null);
  setTimeout(refresh, 1000);
  part("gone").hidden = overview !== null;
  document.body.classList.toggle("stale", overview === null);
  if (overview) {
    heardAt = new Date();
    draw(shown = overview);
    return;
  }
  document.title = "No controller · Mendcast";
  const age = heardAt ? ` This is how things stood at ${heardAt.toLocaleTimeString()}.` : "";
  redraw(part("gone"), `${trouble}${age} The page keeps trying.`, (words) => words);
}

addEventListener("resize", () => shown && draw(shown));
refresh();
