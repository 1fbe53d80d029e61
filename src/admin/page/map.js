// The picture of the hub and its links. CSS places the boxes, and the wires follow them.

import { button, having, html, show, svg } from "./dom.js";
import { describe, icon } from "./kinds.js";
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
  const services = state.services.filter((service) => service.link === link.name);
  const kinds = groups(services, (service) => describe(service.type).kind);
  kinds.sort(([, a], [, b]) => b.length - a.length);
  const node = button(
    "node.link",
    "link",
    link.name,
    icon(link.thread ? "mesh" : "link"),
    html(
      "span.text",
      html("span.line", html("strong", link.name), html("span.muted", count(services.length, "service"))),
      html("span.muted", link.thread && "Thread · ", familiar(link.addresses) ?? "no address"),
      html("span.kinds", kinds.slice(0, KINDS_SHOWN).map(([kind, all]) => html("span", icon(kind), number(all.length)))),
    ),
  );
  return having(node, { "aria-pressed": String(state.link === link.name) });
}

/** @param {SVGElement} canvas @param {Element} boxes */
export function drawWires(canvas, boxes) {
  const origin = canvas.getBoundingClientRect();
  const place = (node) => {
    const { x, y, width, height } = node.getBoundingClientRect();
    return { left: x - origin.x, right: x - origin.x + width, middle: y - origin.y + height / 2 };
  };
  const hubNode = boxes.querySelector(".hub");
  if (!hubNode) return;
  const hub = place(hubNode);
  const wires = [...boxes.querySelectorAll(".node.link:not(.absent)")].map((node) => {
    const link = place(node);
    const isBelow = link.left < hub.right && link.right > hub.left;
    const [from, to] = link.left > hub.left ? [hub.right, link.left] : [hub.left, link.right];
    const bend = (from + to) / 2;
    const d = isBelow
      ? `M${link.left - 16} ${hub.middle}V${link.middle - 12}q0 12 12 12H${link.left}`
      : `M${from} ${hub.middle}C${bend} ${hub.middle} ${bend} ${link.middle} ${to} ${link.middle}`;
    return svg("path", { d });
  });
  show(canvas, wires);
}
