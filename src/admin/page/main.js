// Polls the API while the tab is visible, and draws the page from the latest answers.

import { details } from "./details.js";
import { button, having, html, show } from "./dom.js";
import { LISTS } from "./lists.js";
import { drawWires, nodes } from "./map.js";
import { count, number, sentence } from "./words.js";

const POLL_MS = 2000;
/** The first request starts a survey of the links, whose answers are worth a quick second look. */
const FIRST_POLLS_MS = [500, 700];
/** Where answers are slow, as with thousands of devices on a router, the page asks less often. */
const REST_PER_WORK = 5;
const LONGEST_REST_MS = 15000;
const PATIENCE_MS = 10000;

/**
 * @typedef {object} State
 * @property {object | null} status From /api/v1/status.
 * @property {object[]} services From /api/v1/services.
 * @property {boolean} isLost Whether the last poll failed.
 * @property {string | null} link The link to which the lists are narrowed.
 * @property {string | null} opened What the details are of.
 * @property {Map<string, number>} pages How often each "Show more" has been pressed.
 */

/** @type {State} */
const state = { status: null, services: [], isLost: false, link: null, opened: null, pages: new Map() };
const part = (id) => document.getElementById(id);

function health() {
  const problems = state.status?.problems ?? [];
  if (state.isLost) return html("span.tag.bad", "Not answering");
  if (problems.some((problem) => problem.critical)) return html("span.tag.bad", "Not working");
  return problems.length ? html("span.tag.warn", count(problems.length, "problem")) : html("span.tag.good", "All is well");
}

function notices() {
  const lost = {
    what: "The hub does not answer",
    remedy: "This is what it last said. The page will catch up when it is back.",
    critical: true,
  };
  return (state.isLost ? [lost] : state.status.problems).map(({ what, remedy, critical }) =>
    html(`div.notice.${critical ? "bad" : "warn"}`, html("strong", sentence(what)), html("p", sentence(remedy))),
  );
}

/** The items of a list that are on the chosen link and hold every word of the search. */
function matching(list) {
  const wanted = part("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  return list.items(state).filter((item) => {
    const text = wanted.length ? list.words(item).flat().join("\n").toLowerCase() : "";
    const isOnLink = state.link === null || item.link === undefined || item.link === state.link;
    return isOnLink && wanted.every((word) => text.includes(word));
  });
}

function drawLists() {
  const current = LISTS.get(location.hash.slice(1)) ?? LISTS.get("services");
  const found = new Map([...LISTS.values()].map((list) => [list, matching(list)]));
  const tabs = [...LISTS].map(([name, list]) => {
    const { length } = found.get(list);
    const badge = html(name === "refusals" && length ? "span.count.bad" : "span.count", number(length));
    return having(button("tab", "tab", name, list.title, badge), { "aria-current": String(list === current) });
  });
  show(part("tabs"), tabs);

  const items = found.get(current);
  const nothing = () =>
    current.items(state).length ? [html("h2", "Nothing matches"), button("plain", "clear", "", "Show all")] : current.empty();
  show(
    part("list"),
    state.link !== null && button("plain", "link", state.link, `Only ${state.link}  ×`),
    items.length ? current.render(items, state) : html("div.empty", nothing()),
  );
}

function draw() {
  if (!state.status && !state.isLost) return;
  document.body.classList.toggle("lost", state.isLost);
  show(part("health"), health());
  show(part("problems"), notices());
  if (!state.status) return;
  show(part("nodes"), nodes(state));
  drawWires(part("wires"), part("nodes"));
  drawLists();
  if (state.opened !== null) show(part("details"), details(state));
}

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function poll() {
  for (let round = 0; ; round += 1) {
    // Each poll has the hub ask its links, which is wasted on a tab that nobody sees.
    while (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
    const start = performance.now();
    try {
      [state.status, state.services] = await Promise.all([get("status"), get("services")]);
      state.isLost = false;
    } catch {
      state.isLost = true;
    }
    const rest = state.isLost ? 0 : Math.min(REST_PER_WORK * (performance.now() - start), LONGEST_REST_MS);
    draw();
    await new Promise((resolve) => setTimeout(resolve, Math.max(FIRST_POLLS_MS[round] ?? POLL_MS, rest)));
  }
}

/** @type {Record<string, (value: string) => void>} */
const ACTIONS = {
  tab: (name) => history.replaceState(null, "", `#${name}`),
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
    part("details").showModal();
  },
  close: () => part("details").close(),
};

document.addEventListener("click", ({ target }) => {
  // The sheet fills the dialog, so only the backdrop is the dialog itself.
  if (target === part("details")) return ACTIONS.close();
  const asked = target.closest("[data-action]")?.dataset;
  if (!asked) return;
  ACTIONS[asked.action](asked.value);
  draw();
});
part("details").addEventListener("close", ({ target }) => (state.opened = target.open ? state.opened : null));
part("search").addEventListener("input", draw);
addEventListener("hashchange", draw);
new ResizeObserver(() => drawWires(part("wires"), part("nodes"))).observe(part("map"));
poll();
