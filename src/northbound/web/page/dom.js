// Making elements. Text only ever becomes a text node, so no name can be taken for markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {Child[]} children */
const present = (children) => children.flatMap((child) => (child ? [child] : []));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} classes
 * @param {Child[]} children
 */
export function html(tag, classes, ...children) {
  const element = document.createElement(tag);
  element.className = classes;
  element.append(...present(children));
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  set(element, attributes);
  element.append(...present(children));
  return element;
}

/**
 * @param {Element} element
 * @param {Record<string, string | number>} attributes
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
}

/**
 * `action` goes to the panel's one handler, so a button stays good when its section is redrawn.
 * @param {string} label
 * @param {unknown[]} action
 */
export function button(label, action, classes = "") {
  const element = html("button", classes, label);
  element.dataset.action = JSON.stringify(action);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Leaves alone the children that are as they should be, so that focus and clicks survive.
 * @param {string} id
 * @param {Child[]} children
 */
export function fill(id, ...children) {
  const parent = byId(id);
  const wanted = [...html("div", "", ...children).childNodes];
  wanted.forEach((node, place) => {
    const earlier = parent.childNodes[place];
    if (!earlier) parent.append(node);
    else if (!earlier.isEqualNode(node)) earlier.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
