// The lists. Each shows a page at a time, so a large network stays quick.

import { devicesByLink } from "./devices.js";
import { button, html } from "./dom.js";
import { eventRow } from "./history.js";
import { describe, icon } from "./kinds.js";
import { PAGE, facts, freeButton, linkTitle, needsLogin, paged, serviceKey, sortedGroups, withCode } from "./parts.js";
import { peerCards, peers } from "./peers.js";
import { pairs, shareCards } from "./shares.js";
import { count, date, familiar, inOrder, number, sentence, span } from "./words.js";

/** @typedef {import("./main.js").State} State */

const FIRST_ON_A_CARD = 5;

/** @param {object[]} services @param {State} state */
function servicesByLink(services, state) {
  return sortedGroups(services, (service) => service.link, linkTitle).map(([link, onLink]) => {
    const types = sortedGroups(onLink, (service) => service.type.toLowerCase(), (type) => describe(type).title);
    return html(
      "section",
      html("h2", linkTitle(link), html("span.muted", count(onLink.length, "service"))),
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

function refusalCard(refusal, state) {
  const { name, source, rcode, holder, held_until } = refusal;
  const when = `From ${source} · ${span(refusal.age_seconds)} ago${refusal.count > 1 ? ` · ${refusal.count} times` : ""}`;
  const [, advice, command] = refusal.remedy.match(/^(.*?)(dnssd-hub forget .*)?$/s);
  const isHolder = (host) => [host, ...host.services].some((held) => held.name === name);
  const holding = command && state.session.may_change && state.status.hosts.find(isHolder);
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
      ["What to do", [withCode(advice), command && html("code.command", command), holding && freeButton(holding.name, "Free the name", state)]],
    ]),
  );
}

function tryRegistering() {
  return [html("p", "To try it, run this on the hub:"), html("code.command", 'dnssd-hub register "Hello" _http._tcp 80')];
}

const serviceWords = (each) => [each.instance, each.type, describe(each.type).title, each.link, each.host, each.addresses, each.txt];
const all = () => true;

/** By the name in the address's fragment. `words` are what a search looks in, and the tab shows how many `counts`. */
export const LISTS = new Map(Object.entries({
  devices: {
    title: "Devices",
    items: (state) => state.devices,
    counts: all,
    words: (each) => [each.name, each.maker, each.model, each.link, each.hosts, each.addresses, each.services.flatMap(serviceWords)],
    render: devicesByLink,
    empty: () => [
      html("h2", "No devices yet"),
      html("p", "Printers, speakers and other devices appear here as they answer or register. ",
        "If some should be here, ", html("code", "dnssd-hub doctor"), " looks for the cause."),
      tryRegistering(),
    ],
  },
  services: {
    title: "Services",
    items: (state) => state.services,
    counts: all,
    words: serviceWords,
    render: servicesByLink,
    empty: () => [html("h2", "No services yet"), html("p", "What the devices offer is listed here by type."), tryRegistering()],
  },
  shares: {
    title: "Shares",
    items: pairs,
    counts: (pair) => pair.isInUse,
    words: (pair) => [pair.from, pair.to, pair.services, [...pair.offered, ...pair.withheld].map((offer) => offer.name)],
    render: shareCards,
    empty: (state) => [
      html("h2", "Nothing is shared"),
      html("p", "A share lets the phones and televisions on one link find chosen devices of another by mDNS."),
      state.session.may_change ? html("p", "That takes two links.") : needsLogin("share"),
    ],
  },
  history: {
    title: "History",
    items: (state) => state.events,
    words: (event) => [event.name, event.host, event.link, event.what, event.services],
    render: (events, state) => html("div.card", paged(state, "events", PAGE, events, (event) => eventRow(event, true))),
    empty: () => [
      html("h2", "Nothing has happened yet"),
      html("p", "Arrivals, departures, new addresses and names, expiries and conflicts since the hub started are listed here."),
    ],
  },
  subscribers: {
    title: "Subscribers",
    items: (state) => state.status.subscribers,
    counts: all,
    words: (subscriber) => [subscriber.source, subscriber.link, subscriber.subscriptions],
    render: (sessions, state) => html("div.cards", paged(state, "sessions", PAGE, sessions, (each) => subscriberCard(each, state))),
    empty: () => [
      html("h2", "Nobody is subscribed"),
      html("p", "A DNS Push client stays connected and hears of each change at once. To be one, run:"),
      html("code.command", "dnssd-hub browse --watch"),
    ],
  },
  partners: {
    title: "Partners",
    items: peers,
    counts: all,
    isOptional: true,
    hasNoLinks: true,
    words: (peer) => [peer.name, peer.role, peer.about],
    render: peerCards,
    empty: () => [html("h2", "No partners"), html("p", "Hubs with the same secret stand in for each other, and are listed here.")],
  },
  refusals: {
    title: "Refusals",
    items: (state) => state.status.refusals,
    counts: all,
    hasNoLinks: true,
    words: (refusal) => [refusal.name, refusal.source, refusal.rcode, refusal.reason, refusal.holder],
    render: (refusals, state) => paged(state, "refusals", PAGE, refusals, (each) => refusalCard(each, state)),
    empty: () => [
      html("h2", "Nothing has been refused"),
      html("p", "When a device cannot register, the reason and what to do about it appear here."),
    ],
  },
}));
