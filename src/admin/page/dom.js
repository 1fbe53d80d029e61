// Making and updating elements. Strings only ever become text nodes and attribute values, so
// nothing from the network is parsed as markup.

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {Element} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

/** @param {string} selector A tag and its classes: `p.muted`. @param {...Child} children */
export function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag), classes.length ? { class: classes.join(" ") } : {}, children);
}

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Element} element @param {Attributes} attributes */
export function having(element, attributes) {
  return fill(element, attributes, []);
}

/**
 * A button that main.js acts on.
 * @param {string} classes @param {string} action @param {string} value @param {...Child} children
 */
export function button(classes, action, value, ...children) {
  return having(html(`button.${classes}`, children), { type: "button", "data-action": action, "data-value": value });
}

/**
 * Gives `parent` these children. What is unchanged is left alone, so focus and selection survive a poll.
 * @param {Element} parent @param {...Child} children
 */
export function show(parent, ...children) {
  patchChildren(parent, html("div", children));
}

/** @param {Element} shown @param {Element} wanted */
function patchChildren(shown, wanted) {
  const nodes = [...wanted.childNodes];
  while (shown.childNodes.length > nodes.length) shown.lastChild.remove();
  const old = [...shown.childNodes];
  nodes.forEach((node, index) => (old[index] ? patch(old[index], node) : shown.append(node)));
}

/** @param {Node} shown @param {Node} wanted */
function patch(shown, wanted) {
  if (shown.isEqualNode(wanted)) return;
  if (shown.nodeName !== wanted.nodeName || !(shown instanceof Element)) return shown.replaceWith(wanted);
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes) shown.setAttribute(name, value);
  patchChildren(shown, wanted);
}
