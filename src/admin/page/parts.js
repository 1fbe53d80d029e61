// Pieces that several lists and sheets are made of.

import { button, having, html } from "./dom.js";
import { icon } from "./kinds.js";
import { groups, inOrder, number, span } from "./words.js";

/** @typedef {import("./main.js").State} State */
/** @typedef {import("./dom.js").Child} Child */

export const PAGE = 100;

/**
 * The first of `items`, as many as have been asked for under `key`, and a button for more.
 * @template Item
 * @param {State} state @param {string} key @param {number} first @param {Item[]} items @param {(item: Item) => Child} render
 */
export function paged(state, key, first, items, render) {
  const limit = first + PAGE * (state.pages.get(key) ?? 0);
  const rest = items.length - limit;
  const label = rest > PAGE ? `Show ${PAGE} more of ${number(rest)}` : `Show ${rest} more`;
  return [
    items.slice(0, limit).map((item) => render(item)),
    rest > 0 && button("more", "more", key, label),
    limit > first && items.length > first && button("more", "fewer", key, "Show fewer"),
  ];
}

/**
 * @template Item, Key
 * @param {Item[]} items @param {(item: Item) => Key} keyOf @param {(key: Key) => string} titleOf
 */
export const sortedGroups = (items, keyOf, titleOf) => groups(items, keyOf).sort(([a], [b]) => inOrder(titleOf(a), titleOf(b)));

/** @param {object} service */
export const serviceKey = (service) => JSON.stringify([service.zone, service.type, service.instance]);

/** @param {string | null} link */
export const linkTitle = (link) => link ?? "Registered from elsewhere";

/** Terms and their values. A term with no value is left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const known = rows.filter(([, value]) => value && value.length !== 0);
  return html("dl", known.map(([term, value]) => [html("dt", term), html("dd", value)]));
}

/** @param {string[]} texts */
export const lines = (texts) => texts.map((text) => html("code.line", text));

/** The hub's words, with what it puts between backticks set as code. @param {string} text */
export const withCode = (text) => text.split("`").map((piece, at) => (at % 2 ? html("code", piece) : piece));

/** @param {object} name A registered host or service. */
export function lease(name) {
  if (name.conflicts_on.length) return html("span.tag.bad", `Name in use on ${name.conflicts_on.join(", ")}`);
  if (name.lease_seconds === null) return html("span.tag", `Gone, name held ${span(name.held_seconds)}`);
  return html(`span.tag.${name.lease_seconds < 60 ? "warn" : "good"}`, `${span(name.lease_seconds)} left`);
}

/** @param {import("./kinds.js").Kind} kind @param {string} title @param {string} subtitle @param {...Child} body */
export function sheet(kind, title, subtitle, ...body) {
  const heading = html(
    "div.heading",
    icon(kind),
    html("div.text", having(html("h2", html("bdi", title)), { id: "details-title" }), html("span.muted", subtitle)),
    having(button("close", "close", "", "×"), { "aria-label": "Close" }),
  );
  return html("div.sheet", heading, body);
}

/** Frees a registered name, after asking once more. @param {string} name @param {string} label @param {State} state */
export function freeButton(name, label, state) {
  if (state.confirming !== name) return button("plain", "confirm", name, label);
  return [button("plain.danger", "forget", name, "Yes, any device may take it"), " ", button("plain", "confirm", "", "Keep it")];
}

/** For a visitor. @param {string} deed */
export const needsLogin = (deed) => html("p.muted", `To ${deed} here, run `, html("code", "dnssd-hub set-password"), " on the hub.");
