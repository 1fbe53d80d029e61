// Numbers, times and lists as people like to read them.

const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

/** A length of time in its largest unit, and the next unless that is zero. @param {number} seconds */
export function span(seconds) {
  const first = UNITS.findIndex(([, size]) => seconds >= size || size === 1);
  const [[unit, size], [nextUnit, nextSize] = ["", Infinity]] = UNITS.slice(first);
  const rest = Math.floor((seconds % size) / nextSize);
  return `${Math.floor(seconds / size)} ${unit}${rest ? ` ${rest} ${nextUnit}` : ""}`;
}

/** Roughly, so that a list does not change with every poll. @param {number} seconds */
export const ago = (seconds) => (seconds < 60 ? "just now" : `${span(seconds - (seconds % 60))} ago`);

/** @param {number} amount */
export const number = (amount) => amount.toLocaleString("en");

/** @param {number} amount @param {string} noun */
export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** @param {number} seconds Since 1970. */
export function date(seconds) {
  return new Date(seconds * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Puts "Lamp 2" before "Lamp 10". */
export const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;

/**
 * @template Item, Key
 * @param {Item[]} items @param {(item: Item) => Key} keyOf @returns {[Key, Item[]][]}
 */
export function groups(items, keyOf) {
  const found = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!found.has(key)) found.set(key, []);
    found.get(key).push(item);
  }
  return [...found];
}

/** The one that its owner is likeliest to know. @param {string[]} addresses */
export function familiar(addresses) {
  const isRoutable = (address) => !address.startsWith("fe80:");
  return addresses.find((address) => !address.includes(":")) ?? addresses.find(isRoutable) ?? addresses[0];
}
