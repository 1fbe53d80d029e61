// What a click on a service, a device or the hub shows.

import { deviceSheet } from "./device.js";
import { deviceKey } from "./devices.js";
import { button, html } from "./dom.js";
import { describe } from "./kinds.js";
import { facts, lines, serviceKey, sheet } from "./parts.js";
import { span } from "./words.js";

const UPSTREAM_STATES = { untried: "not yet tried", looping: "not used, as it forwards to this hub" };

/** @param {import("./main.js").State} state */
export function details(state) {
  if (state.opened === "hub") return hub(state.status);
  for (const device of state.devices) {
    if (deviceKey(device) === state.opened) return deviceSheet(device, state);
    const found = device.services.find((each) => serviceKey(each) === state.opened);
    if (found) return service(found, device);
  }
  return sheet("other", "Gone", "The hub no longer knows of this.");
}

function service(found, device) {
  const { kind, title } = describe(found.type);
  return sheet(kind, found.instance, found.state === "gone" ? `${title}, gone` : title, facts([
    ["Device", button("plain", "open", deviceKey(device), html("bdi", device.name))],
    ["Type", lines([found.type])],
    ["Link", found.link],
    ["Found by", found.registered ? "Its own registration (SRP)" : "Multicast DNS"],
    ["Zone", lines([found.zone])],
    ["Host", found.host === null ? "Not known yet" : lines([found.host])],
    ["Port", found.port?.toString()],
    ["Addresses", lines(found.addresses)],
    ["TXT", lines(found.txt)],
  ]));
}

function hub(status) {
  const { dns, tls, srp } = status.ports;
  const upstream = ({ server, domain, state }) =>
    html("div", html("code", server), domain && ` for ${domain}`, `: ${UPSTREAM_STATES[state] ?? state}`);
  return sheet("link", status.server_name, `dnssd-hub ${status.version}, up ${span(status.uptime_seconds)}`, facts([
    ["mDNS name", lines([status.mdns_name])],
    ["Zones", lines([status.srp_zone, ...status.links.flatMap((link) => link.zone ?? [])])],
    ["Addresses", lines(status.links.flatMap((link) => link.addresses.map((each) => `${each} (${link.name})`)))],
    ["Ports", `${dns} (DNS), ${tls} (TLS and Push), ${srp} (SRP)`],
    ["Upstreams", status.upstreams.length ? status.upstreams.map(upstream) : "None"],
    ["Certificate", lines([`SHA-256 ${status.certificate_fingerprint}`])],
  ]));
}
