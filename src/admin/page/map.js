// The picture of the hub and its links. CSS places the boxes, and the wires follow them.

import { button, having, html, show, svg } from "./dom.js";
import { icon, kindOf } from "./kinds.js";
import { count, familiar, groups, inOrder, number, span } from "./words.js";

const KINDS_SHOWN = 5;

/** @param {import("./main.js").State} state */
export function nodes(state) {
  const { status } = state;
  const links = status.links.toSorted((a, b) => inOrder(a.name, b.name)).map((link) => linkNode(link, state));
  if (!links.length) links.push(html("div.node.link.absent", "No link is being served yet"));
  const hub = button(
    "node.hub",
    "open",
    "hub",
    having(html("img"), { src: "page/icon.svg", alt: "", width: 44, height: 44 }),
    html("span.text", html("strong", status.server_name), html("span.muted", `Up ${span(status.uptime_seconds)}`)),
  );
  const half = Math.floor(links.length / 2);
  return [half > 0 && html("div.side.left", links.slice(0, half)), hub, html("div.side", links.slice(half))];
}

/** @param {object} link @param {import("./main.js").State} state */
function linkNode(link, state) {
  const devices = state.devices.filter((device) => device.link === link.name && device.state !== "gone");
  const kinds = groups(devices, (device) => kindOf(device.services));
  const shares = state.status.shares.filter((share) => share.from === link.name);
  kinds.sort(([, a], [, b]) => b.length - a.length);
  const node = button(
    "node.link",
    "link",
    link.name,
    icon(link.thread ? "mesh" : "link"),
    html(
      "span.text",
      html("span.line", html("strong", link.name), html("span.muted", count(devices.length, "device"))),
      html("span.muted", link.thread && "Thread · ", familiar(link.addresses) ?? "no address"),
      html("span.kinds", kinds.slice(0, KINDS_SHOWN).map(([kind, all]) => html("span", icon(kind), number(all.length)))),
      shares.map((share) => html("span.shares", `⇢ ${count(share.offered.length, "service")} shared to ${share.to}`)),
    ),
  );
  return having(node, { "aria-pressed": String(state.link === link.name) });
}

/** @param {SVGElement} canvas @param {Element} boxes @param {{from: string, to: string}[]} shares */
export function drawWires(canvas, boxes, shares) {
  const origin = canvas.getBoundingClientRect();
  const place = (node) => {
    const { x, y, width, height } = node.getBoundingClientRect();
    return { left: x - origin.x, right: x - origin.x + width, middle: y - origin.y + height / 2, bottom: y - origin.y + height };
  };
  const hubNode = boxes.querySelector(".hub");
  if (!hubNode) return;
  const hub = place(hubNode);
  const links = new Map([...boxes.querySelectorAll("button.node.link")].map((node) => [node.dataset.value, place(node)]));
  const wires = [...links.values()].map((link) => {
    const isBelow = link.left < hub.right && link.right > hub.left;
    const [from, to] = link.left > hub.left ? [hub.right, link.left] : [hub.left, link.right];
    const bend = (from + to) / 2;
    const d = isBelow
      ? `M${link.left - 16} ${hub.middle}V${link.middle - 12}q0 12 12 12H${link.left}`
      : `M${from} ${hub.middle}C${bend} ${hub.middle} ${bend} ${link.middle} ${to} ${link.middle}`;
    return svg("path", { d });
  });
  const arrows = shares.filter(({ from, to }) => links.has(from) && links.has(to));
  show(canvas, wires, arrows.map(({ from, to }) => arrow(links.get(from), links.get(to), hub)));
}

/** A share, from one link's box to another's: beside them if they are in one column, or else under the hub. */
function arrow(from, to, hub) {
  const head = (x, y, step) => `M${x - step} ${y - 5}L${x} ${y}L${x - step} ${y + 5}`;
  if (from.left === to.left) {
    const [x, out] = from.right < hub.left ? [from.left, -1] : [from.right, 1];
    const [start, end] = [from.middle + 10, to.middle - 10];
    const bend = x + out * 26;
    return svg("g", { class: "share" }, svg("path", { d: `M${x} ${start}C${bend} ${start} ${bend} ${end} ${x} ${end}` }), svg("path", { d: head(x, end, -7 * out) }));
  }
  const way = from.left < to.left ? 1 : -1;
  const [left, right] = way > 0 ? [from.right, to.left] : [from.left, to.right];
  const [start, end, low] = [from.bottom - 18 - 6 * way, to.bottom - 18 - 6 * way, hub.bottom + 18 - 6 * way];
  const [near, far] = way > 0 ? [hub.left, hub.right] : [hub.right, hub.left];
  const [first, second] = [(left + near) / 2, (far + right) / 2];
  const d = `M${left} ${start}C${first} ${start} ${first} ${low} ${near} ${low}H${far}C${second} ${low} ${second} ${end} ${right} ${end}`;
  return svg("g", { class: "share" }, svg("path", { d }), svg("path", { d: head(right, end, 7 * way) }));
}
