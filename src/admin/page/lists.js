// The four lists. Each shows a page at a time, so a large network stays quick.

import { button, html } from "./dom.js";
import { describe, icon } from "./kinds.js";
import { count, date, familiar, groups, inOrder, number, sentence, span } from "./words.js";

/** @typedef {import("./main.js").State} State */

const FIRST_ON_A_CARD = 5;
const PAGE = 100;

/** @param {object} service */
export const serviceKey = (service) => JSON.stringify([service.zone, service.type, service.instance]);

/** @param {object} host */
export const hostKey = (host) => `host ${host.name}`;

/** The first of `items`, as many as have been asked for under `key`, and a button for more. */
function paged(state, key, first, items, render) {
  const limit = first + PAGE * (state.pages.get(key) ?? 0);
  const rest = items.length - limit;
  const label = rest > PAGE ? `Show ${PAGE} more of ${number(rest)}` : `Show ${rest} more`;
  return [
    items.slice(0, limit).map(render),
    rest > 0 && button("more", "more", key, label),
    limit > first && items.length > first && button("more", "fewer", key, "Show fewer"),
  ];
}

const sortedGroups = (items, keyOf, titleOf) =>
  groups(items, keyOf).sort(([a], [b]) => inOrder(titleOf(a), titleOf(b)));

/** @param {object[]} services @param {State} state */
function servicesByLink(services, state) {
  const linkName = (link) => link ?? "Registered from elsewhere";
  return sortedGroups(services, (service) => service.link, linkName).map(([link, onLink]) => {
    const types = sortedGroups(onLink, (service) => service.type.toLowerCase(), (type) => describe(type).title);
    return html(
      "section",
      html("h2", linkName(link), html("span.muted", count(onLink.length, "service"))),
      html("div.cards", paged(state, `link ${link}`, PAGE, types, ([type, all]) => typeCard(link, type, all, state))),
    );
  });
}

function typeCard(link, type, services, state) {
  const { kind, title } = describe(type);
  services.sort((a, b) => inOrder(a.instance, b.instance));
  return html(
    "article.card",
    html(
      "div.heading",
      icon(kind),
      html("div.text", html("h3", title), html("code.muted", type)),
      html("span.count", number(services.length)),
    ),
    paged(state, `type ${link} ${type}`, FIRST_ON_A_CARD, services, serviceRow),
  );
}

function serviceRow(service) {
  // Cast devices, printers and HomeKit accessories say what they are in these TXT keys.
  const said = ["fn=", "ty=", "md="].map((key) => service.txt.find((each) => each.startsWith(key))?.slice(3));
  const model = said.find((text) => /\p{L}/u.test(text ?? ""));
  const about = [model, familiar(service.addresses)].filter(Boolean).join(" · ");
  return button(
    "row.service",
    "open",
    serviceKey(service),
    html("span.text", html("bdi.name", service.instance), html("span.muted", about || "No address known yet")),
    service.registered && html("span.tag", "SRP"),
  );
}

/** @param {object} name A registered host or service. */
export function lease(name) {
  if (name.conflicts_on.length) return html("span.tag.bad", `Name in use on ${name.conflicts_on.join(", ")}`);
  if (name.lease_seconds === null) return html("span.tag", `Gone, name held ${span(name.held_seconds)}`);
  return html(`span.tag.${name.lease_seconds < 60 ? "warn" : "good"}`, `${span(name.lease_seconds)} left`);
}

function hostRow(host) {
  const live = host.services.filter((service) => service.lease_seconds !== null);
  const about = [host.link, count(live.length, "service"), familiar(host.addresses)].filter(Boolean).join(" · ");
  const conflicts_on = [...new Set([host, ...host.services].flatMap((name) => name.conflicts_on))];
  return button(
    "row.host",
    "open",
    hostKey(host),
    html("span.text", html("bdi.name", host.name), html("span.muted", about)),
    lease({ ...host, conflicts_on }),
  );
}

function subscriberCard(subscriber, state) {
  const { source, link, connected_seconds, subscriptions } = subscriber;
  return html(
    "article.card.subscriber",
    html(
      "div.heading",
      icon("computer"),
      html("div.text", html("h3", source), html("span.muted", link && `${link} · `, `for ${span(connected_seconds)}`)),
      html("span.count", number(subscriptions.length)),
    ),
    paged(state, `subscriber ${source}`, FIRST_ON_A_CARD, subscriptions, (each) => html("code.row", each)),
  );
}

function refusalCard(refusal) {
  const { name, source, rcode, holder, held_until } = refusal;
  const when = `From ${source} · ${span(refusal.age_seconds)} ago${refusal.count > 1 ? ` · ${refusal.count} times` : ""}`;
  const [, advice, command] = refusal.remedy.match(/^(.*?)(dnssd-hub forget .*)?$/s);
  return html(
    "article.card.refusal",
    html(
      "div.heading",
      html("div.text", html("h3", html("bdi", name ?? "An update")), html("span.muted", when)),
      html("span.tag.bad", rcode ?? "Not advertised"),
    ),
    facts([
      ["Why", sentence(refusal.reason)],
      ["Held by", holder && sentence(holder) + (held_until === null ? "" : `, until ${date(held_until)}`)],
      ["What to do", [advice, command && html("code.command", command)]],
    ]),
  );
}

/** Terms and their values. A term with no value is left out. @param {[string, import("./dom.js").Child][]} rows */
export function facts(rows) {
  const known = rows.filter(([, value]) => value && value.length !== 0);
  return html("dl", known.map(([term, value]) => [html("dt", term), html("dd", value)]));
}

function tryRegistering() {
  return [html("p", "To try it, run this on the hub:"), html("code.command", 'dnssd-hub register "Hello" _http._tcp 80')];
}

/** By the name in the address's fragment. `words` are what a search looks in. */
export const LISTS = new Map(Object.entries({
  services: {
    title: "Services",
    items: (state) => state.services,
    words: (each) => [each.instance, each.type, describe(each.type).title, each.link, each.host, each.addresses, each.txt],
    render: servicesByLink,
    empty: () => [
      html("h2", "No services yet"),
      html("p", "Printers, speakers and other devices appear here as they answer or register. ",
        "If some should be here, ", html("code", "dnssd-hub doctor"), " looks for the cause."),
      tryRegistering(),
    ],
  },
  devices: {
    title: "Devices",
    items: (state) => state.status.hosts,
    words: (host) => [host.name, host.link, host.addresses, host.services.map((service) => service.name)],
    render: (hosts, state) =>
      html("div.card", paged(state, "hosts", PAGE, hosts.toSorted((a, b) => inOrder(a.name, b.name)), hostRow)),
    empty: () => [
      html("h2", "No device has registered"),
      html("p", "Thread and Matter devices register by SRP, and are listed here with the time left on their leases. ",
        "Devices that only use mDNS are under Services."),
      tryRegistering(),
    ],
  },
  subscribers: {
    title: "Subscribers",
    items: (state) => state.status.subscribers,
    words: (subscriber) => [subscriber.source, subscriber.link, subscriber.subscriptions],
    render: (all, state) => html("div.cards", paged(state, "sessions", PAGE, all, (each) => subscriberCard(each, state))),
    empty: () => [
      html("h2", "Nobody is subscribed"),
      html("p", "A DNS Push client stays connected and hears of each change at once. To be one, run:"),
      html("code.command", "dnssd-hub browse --watch"),
    ],
  },
  refusals: {
    title: "Refusals",
    items: (state) => state.status.refusals,
    words: (refusal) => [refusal.name, refusal.source, refusal.rcode, refusal.reason, refusal.holder],
    render: (refusals, state) => paged(state, "refusals", PAGE, refusals, refusalCard),
    empty: () => [
      html("h2", "Nothing has been refused"),
      html("p", "When a device cannot register, the reason and what to do about it appear here."),
    ],
  },
}));
