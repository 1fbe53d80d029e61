// One device's sheet: who can find it, and why not.

import { makeOf, pageLink, tags } from "./devices.js";
import { button, html } from "./dom.js";
import { eventRow } from "./history.js";
import { describe, kindOf } from "./kinds.js";
import { facts, freeButton, lease, lines, needsLogin, paged, serviceKey, sheet, withCode } from "./parts.js";
import { ago, sentence, span } from "./words.js";

/** @typedef {import("./main.js").State} State */

const FIRST_ROWS = 6;

/** @param {object} device @param {State} state */
export function deviceSheet(device, state) {
  const events = state.events.filter((event) => event.device === device.id);
  const names = new Set(device.hosts.map((host) => host.toLowerCase()));
  const hosts = device.registered ? state.status.hosts.filter((host) => names.has(host.name.toLowerCase())) : [];
  const finding = state.why?.findings.find((each) => each.device?.id === device.id);
  const flapping = "It keeps leaving and coming back. Check its power and its radio signal.";
  return sheet(
    kindOf(device.services),
    device.name,
    makeOf(device),
    html("div.tags", tags(device)),
    part("Who can find it", [
      finding ? reach(finding, device, state) : html("p.muted", "Asking…"),
      device.flapping && html("p.hindrance", flapping),
    ]),
    facts([
      ["Link", device.link],
      ["Last seen", device.last_seen_seconds !== null && ago(device.last_seen_seconds)],
      ["Its own page", pageLink(device, device.url)],
      ["Matter", lines(device.matter.map(({ fabric, node }) => `Node ${node}, fabric ${fabric}`))],
      ["Host", lines(device.hosts)],
      ["Addresses", lines(device.addresses)],
      ["Registration", paged(state, `hosts ${device.id}`, FIRST_ROWS, hosts, (host) => registration(host, state)).flat().filter(Boolean)],
    ]),
    device.services.length > 0 && part("Services", paged(state, `services ${device.id}`, FIRST_ROWS, device.services, serviceRow)),
    events.length > 0 && part("History", paged(state, `events ${device.id}`, FIRST_ROWS, events, (each) => eventRow(each, false))),
  );
}

/** @param {string} title @param {import("./dom.js").Child} body */
const part = (title, body) => html("section.part", html("h3", title), body);

/** @param {object} finding @param {object} device @param {State} state */
function reach(finding, device, state) {
  if (finding.hindrance && finding.hindrance.cause !== "not_shared") {
    return html("div.verdict", html("span.tag.bad", "Nobody"), hindrance(finding.hindrance, false));
  }
  const mayShare = (link) => !device.registered && link !== device.link && state.status.links.some((it) => it.name === link && it.zone);
  const rows = finding.links.map(({ link, mdns, unicast }) => {
    const isHidden = mdns.hindrances.length > 0 && !mdns.found && mdns.hindrances.every(({ cause }) => cause === "hidden");
    const isSame = JSON.stringify(mdns.hindrances) === JSON.stringify(unicast.hindrances);
    const hindrances = (isSame ? [mdns] : [mdns, unicast]).flatMap((verdict) =>
      verdict.hindrances.filter(({ cause }) => cause !== "no_mdns").map((each) => hindrance(each, verdict.found)),
    );
    return html(
      "div.verdict",
      html("strong", `From ${link}`),
      outcome("mDNS", mdns),
      outcome("Unicast", unicast),
      state.session.may_change && mayShare(link) && !isHidden && shareButton(device, link),
      hindrances,
    );
  });
  const couldShare = finding.links.some(({ mdns }) => mdns.hindrances.some(({ cause }) => cause === "not_shared"));
  return [rows, couldShare && !state.session.may_change && needsLogin("share it")];
}

/** @param {string} way @param {object} verdict */
function outcome(way, { found, hindrances }) {
  if (found) return hindrances.length ? html("span.tag.warn", `${way}: in part`) : html("span.tag.good", `${way}: found`);
  return hindrances.some(({ cause }) => cause === "no_mdns") ? html("span.tag", `No ${way}`) : html("span.tag.bad", `${way}: not found`);
}

/** @param {object} hindrance @param {boolean} namesServices */
function hindrance({ reason, remedy, services }, namesServices) {
  const types = [...new Set(services.map((name) => describe(name.split(".").slice(-2).join(".")).title))];
  const why = reason.startsWith("mDNS") ? reason : sentence(reason);
  return html("p.hindrance", namesServices && `${types.join(", ")}: `, withCode(`${why}. `), html("span.muted", withCode(`${remedy}.`)));
}

/** @param {object} device @param {string} to */
function shareButton(device, to) {
  const shared = !device.shared_to.includes(to);
  return button("plain", "share", JSON.stringify({ device: device.id, to, shared }), shared ? `Share with ${to}` : `Unshare from ${to}`);
}

/** @param {object} host @param {State} state */
function registration(host, state) {
  return html(
    "div.registration",
    html("div.leased", html("code", host.name), lease(host)),
    html("p.muted", `From ${host.source}. Its names stay with key ${host.key_tag} for ${span(host.held_seconds)}.`),
    state.session.may_change && freeButton(host.name, "Free its names", state),
  );
}

/** @param {object} service */
function serviceRow(service) {
  const about = [describe(service.type).title, service.port !== null && `port ${service.port}`, service.link];
  const text = html("span.text", html("bdi", service.instance), html("span.muted", about.filter(Boolean).join(" · ")));
  return button("row.service", "open", serviceKey(service), text, service.state === "gone" && html("span.tag", "Gone"));
}
