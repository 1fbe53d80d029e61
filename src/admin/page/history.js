// What has happened to devices.

import { button, html } from "./dom.js";
import { ago, date, sentence } from "./words.js";

const KINDS = {
  arrival: ["Arrived", "good"],
  departure: ["Left", "warn"],
  expiry: ["Expired", "warn"],
  conflict: ["Conflict", "bad"],
  address_change: ["New address", "shared"],
  rename: ["Renamed", "shared"],
};

/** @param {object} event @param {boolean} namesDevice */
export function eventRow(event, namesDevice) {
  const [title, tone] = KINDS[event.kind] ?? [event.kind, "shared"];
  const types = new Set(event.services.map((name) => name.split(".").at(-2).replace(/^_/, "")));
  const about = [ago(event.age_seconds), date(event.time), event.link, [...types].join(", ")].filter(Boolean).join(" · ");
  const what = namesDevice ? [html("bdi.name", event.name), " ", html("bdi", event.what)] : html("bdi", sentence(event.what));
  const body = [html("span.text.whole", html("span", what), html("span.muted", about)), html(`span.tag.${tone}`, title)];
  return namesDevice && event.device ? button("row.event", "open", `device ${event.device}`, body) : html("div.row.event", body);
}
