// Makes elements. Text goes in only as text, never as HTML.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const button = (text, onclick, ariaLabel = null) => element("button", { onclick, ariaLabel }, text);

export const dataOf = (holder) => JSON.parse(holder.querySelector(":scope > script").textContent);

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

export const isUnfolded = (inner) => !inner.closest("details:not([open])");

// Calls back when an element is first unfolded, so that a large batch opens at once, and whenever its width changes.
export function onWidth(watched, callback) {
  let last = 0;
  function check() {
    if (!isUnfolded(watched) || watched.clientWidth === last) return;
    last = watched.clientWidth;
    callback();
  }
  new ResizeObserver(() => requestAnimationFrame(check)).observe(watched); // an observer must not change sizes
  document.addEventListener("toggle", check, true);
  check();
}
