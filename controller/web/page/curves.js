// Draws the trade-off between storage and repair traffic, and marks this cluster's position on it.
import { html, redraw, svg } from "./dom.js";

const lines = { single: "one at a time", cooperative: "cooperative", broadcast: "broadcast" };

// Maps values to pixels, and chooses round numbers for the ticks.
function axis(values, firstPixel, lastPixel) {
  const [min, max] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(max - min, max / 20);
  const [first, last] = [min - span / 6, max + span / 6];
  const unit = 10 ** Math.floor(Math.log10(span / 3));
  const step = unit * [1, 2, 5, 10].find((factor) => span / (unit * factor) <= 5);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const ticks = [];
  for (let i = Math.ceil(first / step); i * step <= last; ++i) ticks.push((i * step).toFixed(decimals));
  return { ticks, at: (value) => firstPixel + (lastPixel - firstPixel) * (value - first) / (last - first) };
}

function chart(curves, width) {
  const [left, right, top, bottom] = [58, width - 8, 8, 236];
  const points = [curves.point, ...Object.keys(lines).flatMap((name) => curves[name])];
  const x = axis(points.map(({ storage }) => storage), left, right);
  const y = axis(points.map(({ tau }) => tau), bottom, top);
  const path = (curve) => `M${curve.map(({ storage, tau }) => `${x.at(storage)} ${y.at(tau)}`).join("L")}H${right}`;
  const [pointX, pointY] = [x.at(curves.point.storage), y.at(curves.point.tau)];
  const label = `This cluster stores ${curves.point.storage.toFixed(3)} and sends ${curves.point.tau.toFixed(3)}`;
  return svg("svg", { width, height: 280, role: "img", "aria-label": label },
    x.ticks.flatMap((tick) => [svg("path", { class: "grid", d: `M${x.at(tick)} ${top}V${bottom}` }), svg("text", { x: x.at(tick), y: bottom + 16 }, tick)]),
    y.ticks.flatMap((tick) => [svg("path", { class: "grid", d: `M${left} ${y.at(tick)}H${right}` }), svg("text", { class: "left", x: left - 6, y: y.at(tick) + 4 }, tick)]),
    svg("text", { x: (left + right) / 2, y: bottom + 38 }, "stored on each node"),
    svg("text", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, "τ: sent for each newcomer"),
    Object.keys(lines).map((name) => svg("path", { class: `curve ${name}`, d: path(curves[name]) })),
    svg("path", { class: "here", d: `M${pointX} ${pointY - 8}l8 8-8 8-8-8z` }),
    svg("text", { class: "here", x: Math.max(pointX - 24, left + 38), y: pointY + 32 }, "this cluster"));
}

const key = () => html("ul", { class: "key" }, Object.entries(lines).map(([name, label]) =>
  html("li", {}, svg("svg", { width: 28, height: 10 }, svg("path", { class: `curve ${name}`, d: "M0 5h28" })), label)));

export function drawCurves(parent, { curves, groups }) {
  // Groups that have the same code share a chart.
  const byCode = new Map(groups.map(({ id, code: { n, k, d, r, alpha, beta } }) =>
    [`n=${n}, k=${k}, d=${d}, r=${r}, α=${alpha}, β=${beta}`, curves.find(({ group }) => group === id)]));
  redraw(parent, [parent.clientWidth, [...byCode]], ([width, charts]) => charts.length === 0
    ? html("p", { class: "note" }, "The chart appears once a group has formed.")
    : charts.flatMap(([code, groupCurves]) => [key(), chart(groupCurves, width),
      html("p", { class: "note" }, `Computed for ${code}${groups.length > 1 ? `, as in group ${groupCurves.group}` : ""}. Both axes are fractions of an object's size, and lower is better.`)]));
}
