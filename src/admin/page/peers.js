// Partners and secondaries: the other servers that hold this hub's registrations.

import { html } from "./dom.js";
import { icon } from "./kinds.js";
import { count, span } from "./words.js";

/** @typedef {{ name: string, role: string, about: string, isWell: boolean, state: string }} Peer */

/** @param {object} partner @returns {Peer} */
function fromPartner({ name, address, away_seconds, changes_behind, seconds_behind }) {
  const arrears = changes_behind ? `${count(changes_behind, "change")} behind, for ${span(seconds_behind)}` : "Up to date";
  const isWell = away_seconds === null;
  return { name, role: "Partner", about: `${address} · ${arrears}`, isWell, state: isWell ? "Here" : `Away for ${span(away_seconds)}` };
}

/** @param {object} secondary @returns {Peer} */
function fromSecondary({ address, serial, seconds_behind }) {
  const isWell = seconds_behind === null;
  const about = serial === null ? "No transfer yet" : `Serial ${serial}`;
  return { name: address, role: "Secondary", about, isWell, state: isWell ? "Up to date" : `Behind for ${span(seconds_behind)}` };
}

/** @param {import("./main.js").State} state @returns {Peer[]} */
export function peers({ status }) {
  return [...status.partners.map(fromPartner), ...status.secondaries.map(fromSecondary)];
}

/** @param {Peer[]} shown */
export function peerCards(shown) {
  const card = ({ name, role, about, isWell, state }) => html(
    "article.card.peer",
    html(
      "div.heading",
      icon("computer"),
      html("div.text.whole", html("h3", name), html("span.muted", `${role} · ${about}`)),
      html(isWell ? "span.tag" : "span.tag.bad", state),
    ),
  );
  return html("div.cards", shown.map(card));
}
