// What a click on a service, a device or the hub shows.

import { button, having, html } from "./dom.js";
import { describe, icon } from "./kinds.js";
import { facts, hostKey, lease, serviceKey } from "./lists.js";
import { span } from "./words.js";

const UPSTREAM_STATES = { untried: "not yet tried", looping: "not used, as it forwards to this hub" };

const lines = (texts) => texts.map((text) => html("code.line", text));

/** @param {import("./main.js").State} state */
export function details({ opened, status, services }) {
  if (opened === "hub") return hub(status);
  const host = status.hosts.find((each) => hostKey(each) === opened);
  if (host) return device(host);
  const found = services.find((each) => serviceKey(each) === opened);
  return found ? service(found) : sheet("other", "Gone", "The hub no longer knows of this.", []);
}

function sheet(kind, title, subtitle, rows) {
  const heading = html(
    "div.heading",
    icon(kind),
    html("div.text", having(html("h2", html("bdi", title)), { id: "details-title" }), html("span.muted", subtitle)),
    having(button("close", "close", "", "×"), { "aria-label": "Close" }),
  );
  return html("div.sheet", heading, facts(rows));
}

function service(found) {
  const { kind, title } = describe(found.type);
  return sheet(kind, found.instance, title, [
    ["Type", lines([found.type])],
    ["Link", found.link],
    ["Found by", found.registered ? "Its own registration (SRP)" : "Multicast DNS"],
    ["Zone", lines([found.zone])],
    ["Host", found.host === null ? "Not known yet" : lines([found.host])],
    ["Port", found.port?.toString()],
    ["Addresses", lines(found.addresses)],
    ["TXT", lines(found.txt)],
  ]);
}

function device(host) {
  return sheet("home", host.name, "Registered device", [
    ["Lease", lease(host)],
    ["Name held", `${span(host.held_seconds)}, for key ${host.key_tag}`],
    ["Link", host.link],
    ["Sent from", lines([host.source])],
    ["Addresses", lines(host.addresses)],
    ["Services", host.services.map((each) => html("div.leased", html("code", each.name), lease(each)))],
  ]);
}

function hub(status) {
  const { dns, tls, srp } = status.ports;
  const upstream = ({ server, domain, state }) =>
    html("div", html("code", server), domain && ` for ${domain}`, `: ${UPSTREAM_STATES[state] ?? state}`);
  return sheet("link", status.server_name, `dnssd-hub ${status.version}, up ${span(status.uptime_seconds)}`, [
    ["mDNS name", lines([status.mdns_name])],
    ["Zones", lines([status.srp_zone, ...status.links.flatMap((link) => link.zone ?? [])])],
    ["Addresses", lines(status.links.flatMap((link) => link.addresses.map((each) => `${each} (${link.name})`)))],
    ["Ports", `${dns} (DNS), ${tls} (TLS and Push), ${srp} (SRP)`],
    ["Upstreams", status.upstreams.length ? status.upstreams.map(upstream) : "None"],
    ["Certificate", lines([`SHA-256 ${status.certificate_fingerprint}`])],
  ]);
}
