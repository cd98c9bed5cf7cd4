// Making and changing elements. All words go in as text, and nothing on this page is ever parsed as markup.

export const byId = (id) => document.getElementById(id);
export const all = (selector) => [...document.querySelectorAll(selector)];

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** An element that keeps its words keeps its selection too, and is not read out again. */
export function say(element, words) {
  if (element.textContent !== words) element.textContent = words;
}

export function sayLines(element, lines) {
  if (element.textContent !== lines.join("")) element.replaceChildren(...lines.map((line) => html("div", {}, line)));
}

export function tell(element, words, isBad = false) {
  say(element, words);
  element.classList.toggle("bad", isBad);
}

/** `work` runs before the next frame, once, however often the result is called. */
export function onceAFrame(work) {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      work();
    });
  };
}

export const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
