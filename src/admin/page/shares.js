// What is shared from each link to each other one.

import { button, having, html } from "./dom.js";
import { needsLogin, paged, withCode } from "./parts.js";
import { count, inOrder, sentence } from "./words.js";

/** @typedef {import("./main.js").State} State */

const FIRST_ROWS = 5;
const FIRST_PAIRS = 12;

/** The pairs of links with a share, and for the owner all that could have one. @param {State} state */
export function pairs({ status, session }) {
  const found = new Map();
  const pair = (from, to) => {
    const key = JSON.stringify([from, to]);
    if (!found.has(key)) found.set(key, { from, to, services: [], offered: [], withheld: [], made: [], isInUse: false });
    return found.get(key);
  };
  for (const share of status.shares) Object.assign(pair(share.from, share.to), share, { isInUse: true });
  for (const made of status.page_shares) Object.assign(pair(made.from, made.to), { isInUse: true }).made.push(made);
  const links = status.links.filter((link) => session.may_change && link.zone).map((link) => link.name);
  for (const from of links) for (const to of links) if (from !== to) pair(from, to);
  // While all are shown, a card stays in its place when it is clicked.
  const rank = (each) => found.size > FIRST_PAIRS && each.isInUse;
  return [...found.values()].sort((a, b) => rank(b) - rank(a) || inOrder(a.from, b.from) || inOrder(a.to, b.to));
}

/** @param {object[]} all @param {State} state */
export function shareCards(all, state) {
  const cards = paged(state, "shares", FIRST_PAIRS, all, (pair) => card(pair, state));
  return [html("div.cards.wide", cards), !state.session.may_change && needsLogin("share and unshare")];
}

/** @param {object} pair @param {State} state */
function card(pair, state) {
  const { from, to, offered, withheld, made } = pair;
  const title = html("div.text", html("h3", `${from} → ${to}`), html("span.muted", `Clients on ${to} find these of ${from} by mDNS`));
  const devices = made.filter((each) => each.device);
  return html(
    "article.card.share",
    html("div.heading", title, pair.isInUse && html("span.count", count(offered.length, "service"))),
    html("div.tags", presets(pair, state)),
    paged(state, `made ${from} ${to}`, FIRST_ROWS, devices, (each) => madeRow(each, state)),
    paged(state, `offers ${from} ${to}`, FIRST_ROWS, [...withheld, ...offered], offerRow),
  );
}

/** @param {object} pair @param {State} state */
function presets({ from, to, services, made }, { session }) {
  const own = made.flatMap((each) => each.preset ?? []);
  const ofDevices = made.flatMap((each) => (each.shared && each.device?.services) || []);
  const fixed = services.filter((name) => !own.includes(name) && !ofDevices.includes(name));
  const toggle = (preset) => {
    const isOn = own.includes(preset);
    const request = JSON.stringify({ from, to, preset, shared: isOn ? null : true });
    return having(button("chip", "share", request, preset, isOn && " · made here"), { "aria-pressed": String(isOn) });
  };
  return [
    fixed.map((name) => html("span.chip.fixed", `${name} · settings file`)),
    session.may_change
      ? session.presets.filter((preset) => !fixed.includes(preset)).map(toggle)
      : own.map((name) => html("span.chip.fixed", `${name} · made here`)),
  ];
}

/** @param {object} made @param {State} state */
function madeRow({ from, to, device, shared }, state) {
  const text = html("span.text", html("bdi.name", device.name), html("span.muted", `${shared ? "Shared" : "Unshared"} · made here`));
  const request = JSON.stringify({ from, to, device: device.id, shared: null });
  return html("div.row.made", text, state.session.may_change && button("plain", "share", request, "Undo"));
}

/** @param {object} offer */
function offerRow({ name, reason }) {
  const text = html("span.text.whole", html("bdi", name), reason && html("span.muted", withCode(sentence(reason))));
  return html("div.row.offer", text, reason ? html("span.tag.warn", "Withheld") : html("span.tag.good", "Offered"));
}
