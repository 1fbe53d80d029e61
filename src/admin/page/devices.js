// The list of devices.

import { button, having, html } from "./dom.js";
import { describe, icon, kindOf } from "./kinds.js";
import { PAGE, linkTitle, paged, sortedGroups } from "./parts.js";
import { ago, count, familiar, inOrder } from "./words.js";

/** @param {object} device */
export const deviceKey = (device) => `device ${device.id}`;

/** Its maker and model, without saying anything twice. @param {object} device */
export function makeOf({ name, maker, model, matter, services }) {
  const make = [!model?.startsWith(maker) && maker, model].filter(Boolean).join(" ");
  if (!make && matter.length) return `Matter, in ${count(matter.length, "fabric")}`;
  const types = [...new Set(services.map((service) => describe(service.type).title))];
  return make && make !== name ? make : types.join(", ") || "A host with no services";
}

/** @param {object} device */
export function tags(device) {
  return [
    device.conflicts_on.length > 0 && html("span.tag.bad", "Name conflict"),
    device.flapping && html("span.tag.warn", "Comes and goes"),
    device.state === "gone" && html("span.tag.bad", "Gone"),
    device.state === "quiet" && html("span.tag", "Not heard lately"),
    device.shared_to.length > 0 && html("span.tag.shared", `Shared to ${device.shared_to.join(", ")}`),
    device.registered && html("span.tag", "Registered"),
  ];
}

/** The hub makes the address, and the test here is a second guard. @param {object} device @param {string} label */
export function pageLink({ url, name }, label) {
  const attributes = { href: url, target: "_blank", rel: "noopener noreferrer", title: `The own page of ${name}` };
  return /^https?:\/\//.test(url ?? "") && having(html("a.page", label), attributes);
}

/** @param {object} device */
function card(device) {
  const seen = device.last_seen_seconds !== null && `seen ${ago(device.last_seen_seconds)}`;
  const text = html(
    "span.text",
    html("bdi.name", device.name),
    html("bdi.muted", makeOf(device)),
    html("span.muted", [familiar(device.addresses), seen].filter(Boolean).join(" · ")),
  );
  const foot = [...tags(device), device.state !== "gone" && pageLink(device, "Its page ↗")].filter(Boolean);
  const opener = button("heading.device", "open", deviceKey(device), icon(kindOf(device.services)), text);
  return html(`article.card.${device.state}`, opener, foot.length > 0 && html("div.tags", foot));
}

/** @param {object[]} devices @param {import("./main.js").State} state */
export function devicesByLink(devices, state) {
  const isAmiss = (device) => device.state === "gone" || device.flapping || device.conflicts_on.length > 0;
  const byName = (a, b) => inOrder(a.name, b.name) || inOrder(a.id, b.id);
  return sortedGroups(devices, (device) => device.link, linkTitle).map(([link, onLink]) => {
    onLink.sort((a, b) => isAmiss(b) - isAmiss(a) || byName(a, b));
    const heading = html("h2", linkTitle(link), html("span.muted", count(onLink.length, "device")));
    return html("section", heading, html("div.cards.even", paged(state, `devices ${link}`, PAGE, onLink, card)));
  });
}
