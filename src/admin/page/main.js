// Polls the API while the tab is visible, and draws the page from the latest answers.

import { Declined, ask, logIn, logOut } from "./api.js";
import { details } from "./details.js";
import { button, having, html, show } from "./dom.js";
import { LISTS } from "./lists.js";
import { drawWires, nodes } from "./map.js";
import { withCode } from "./parts.js";
import { count, number, sentence } from "./words.js";

const POLL_MS = 2000;
/** The first request starts a survey of the links, whose answers are worth a quick second look. So are a change's. */
const QUICK_POLLS_MS = [500, 700];
/** Where answers are slow, as with thousands of devices on a router, the page asks less often. */
const REST_PER_WORK = 5;
const LONGEST_REST_MS = 15000;

/**
 * @typedef {object} State
 * @property {object | null} session From /api/v1/session.
 * @property {object | null} status From /api/v1/status.
 * @property {object[]} devices From /api/v1/devices.
 * @property {object[]} services Those of the devices that are there.
 * @property {object[]} events From /api/v1/events, while they are shown.
 * @property {object | null} why From /api/v1/why, for the opened device or a search that has found nothing.
 * @property {boolean} isLost Whether the last poll failed.
 * @property {string | null} link The link to which the lists are narrowed.
 * @property {string | null} opened What the details are of.
 * @property {string} confirming The name that one more click frees.
 * @property {string} failure Why the last change was not made.
 * @property {Map<string, number>} pages How often each "Show more" has been pressed.
 */

const NOTHING_KNOWN = { status: null, devices: [], services: [], events: [], why: null };
/** @type {State} */
const state = { ...NOTHING_KNOWN, session: null, isLost: false, link: null, opened: null, confirming: "", failure: "", pages: new Map() };
const part = (id) => document.getElementById(id);
const currentList = () => LISTS.get(location.hash.slice(1)) ?? LISTS.get("devices");

function health() {
  const problems = state.status?.problems;
  if (state.isLost) return html("span.tag.bad", "Not answering");
  if (problems?.some((problem) => problem.critical)) return html("span.tag.bad", "Not working");
  return problems && (problems.length ? html("span.tag.warn", count(problems.length, "problem")) : html("span.tag.good", "All is well"));
}

function notices() {
  const lost = {
    what: "The hub does not answer",
    remedy: "This is what it last said. The page will catch up when it is back.",
    critical: true,
  };
  return (state.isLost ? [lost] : (state.status?.problems ?? [])).map(({ what, remedy, critical }) =>
    html(`div.notice.${critical ? "bad" : "warn"}`, html("strong", withCode(sentence(what))), html("p", withCode(sentence(remedy)))),
  );
}

const failure = () => state.failure && having(html("p.notice.bad.failure", withCode(sentence(state.failure))), { role: "alert" });

/** The items of a list that are on the chosen link and hold every word of the search. */
function matching(list) {
  const wanted = part("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  return list.items(state).filter((item) => {
    const text = wanted.length ? list.words(item).flat(2).join("\n").toLowerCase() : "";
    const isOnLink = state.link === null || [item.link, item.from, item.to].includes(state.link) || list.hasNoLinks;
    return isOnLink && wanted.every((word) => text.includes(word));
  });
}

/** What the hub is to be asked why about, if anything. */
function sought() {
  if (state.opened?.startsWith("device ")) return state.opened.slice("device ".length);
  const typed = part("search").value.trim();
  return currentList() === LISTS.get("devices") && typed && !matching(currentList()).length ? typed : "";
}

function nothingMatches() {
  const unlisted = state.why?.asked === sought() ? state.why.findings.filter((finding) => !finding.device) : [];
  const explain = ({ name, hindrance }) => html("p", html("bdi", name), withCode(`: ${hindrance.reason}. ${hindrance.remedy}.`));
  return [html("h2", "Nothing matches"), unlisted.map(explain), button("plain", "clear", "", "Show all")];
}

function drawLists() {
  const current = currentList();
  const found = new Map([...LISTS.values()].map((list) => [list, matching(list)]));
  const offered = [...LISTS].filter(([, list]) => !list.isOptional || list === current || list.items(state).length);
  const tabs = offered.map(([name, list]) => {
    const counted = list.counts ? found.get(list).filter(list.counts).length : null;
    const badge = counted !== null && html(name === "refusals" && counted ? "span.count.bad" : "span.count", number(counted));
    return having(button("tab", "tab", name, list.title, badge), { "aria-current": String(list === current) });
  });
  show(part("tabs"), tabs);

  const items = found.get(current);
  show(
    part("list"),
    state.link !== null && button("plain", "link", state.link, `Only ${state.link}  ×`),
    items.length ? current.render(items, state) : html("div.empty", current.items(state).length ? nothingMatches() : current.empty(state)),
  );
}

function draw() {
  const { session, status, isLost } = state;
  document.body.classList.toggle("lost", isLost);
  const mustLogIn = session !== null && !session.may_read;
  if (part("login").hidden === mustLogIn) {
    part("login").hidden = !mustLogIn;
    part("details").close();
    if (mustLogIn) part("password").focus();
  }
  part("content").hidden = !status;
  // A plain link cannot carry the session.
  part("raw").hidden = !status || session.has_login;
  show(part("account"), session?.has_login && session.may_read && button("plain", "logOut", "", "Log out"));
  show(part("health"), health());
  show(part("problems"), notices());
  show(part("failure"), state.opened === null && failure());
  show(part("nodes"), status && nodes(state));
  if (!status) return show(part("list"));
  drawWires(part("wires"), part("nodes"), status.shares);
  drawLists();
  if (state.opened !== null) show(part("details"), details(state), failure());
}

async function read() {
  const session = await ask("session");
  if (!session.may_read) return { ...NOTHING_KNOWN, session };
  const asked = sought();
  const [status, devices, events, why] = await Promise.all([
    ask("status"),
    ask("devices"),
    state.opened !== null || currentList() === LISTS.get("history") ? ask("events") : state.events,
    asked && ask(`why?${new URLSearchParams({ name: asked })}`).catch(() => null),
  ]);
  const services = devices.flatMap((device) => device.services).filter((service) => service.state === "present");
  return { session, status, devices, services, events, why: why ? { ...why, asked } : null };
}

let round = 0;
let endRest = () => {};

function pollSoon() {
  round = -1;
  endRest();
}

async function poll() {
  for (; ; round += 1) {
    // Each poll has the hub ask its links, which is wasted on a tab that nobody sees.
    while (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
    const start = performance.now();
    try {
      Object.assign(state, await read(), { isLost: false });
    } catch {
      state.isLost = true;
    }
    const rest = state.isLost ? 0 : Math.min(REST_PER_WORK * (performance.now() - start), LONGEST_REST_MS);
    draw();
    await new Promise((resolve) => {
      endRest = resolve;
      setTimeout(resolve, round < 0 ? 0 : Math.max(QUICK_POLLS_MS[round] ?? POLL_MS, rest));
    });
  }
}

/** @param {Promise<unknown>} change */
async function attempt(change) {
  try {
    await change;
  } catch (error) {
    state.failure = error instanceof Declined ? error.message : "The hub does not answer.";
  }
  draw();
  pollSoon();
}

/** @type {Record<string, (value: string) => void>} */
const ACTIONS = {
  tab(name) {
    history.replaceState(null, "", `#${name}`);
    if (name === "history") pollSoon();
  },
  link: (name) => (state.link = state.link === name ? null : name),
  more: (key) => state.pages.set(key, (state.pages.get(key) ?? 0) + 1),
  fewer: (key) => state.pages.delete(key),
  clear() {
    state.link = null;
    part("search").value = "";
  },
  open(key) {
    state.opened = key;
    show(part("details"), details(state));
    if (part("details").open) part("details").querySelector(".close").focus();
    else part("details").showModal();
    if (sought()) pollSoon();
  },
  close: () => part("details").close(),
  confirm: (name) => (state.confirming = name),
  forget: (name) => attempt(ask("forget", "POST", { name })),
  share: (request) => attempt(ask("shares", "POST", JSON.parse(request))),
  logOut: () => attempt(logOut()),
};

document.addEventListener("click", ({ target }) => {
  // The sheet fills the dialog, so only the backdrop is the dialog itself.
  if (target === part("details")) return ACTIONS.close();
  const asked = target.closest("[data-action]")?.dataset;
  if (!asked) return;
  Object.assign(state, { failure: "", confirming: "" });
  ACTIONS[asked.action](asked.value);
  draw();
});
part("login").addEventListener("submit", (event) => {
  event.preventDefault();
  state.failure = "";
  attempt(logIn(part("password").value));
  part("password").value = "";
});
part("details").addEventListener("close", ({ target }) => {
  if (!target.open) Object.assign(state, { opened: null, failure: "", confirming: "" });
});
part("search").addEventListener("input", draw);
addEventListener("hashchange", draw);
new ResizeObserver(() => drawWires(part("wires"), part("nodes"), state.status?.shares ?? [])).observe(part("map"));
part("unencrypted").hidden = isSecureContext;
part("encrypted").href = `https://${location.host}${location.pathname}`;
poll();
