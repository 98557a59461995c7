// Each trace, plot and table has an address, which survives a reload and can be gone back from.
import { drawing } from "./plots.js";

let followed = null; // the link that led away from the page's own address

async function arrive() {
  const target = document.getElementById(location.hash.slice(1));
  if (!target) return followed?.focus();
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume)));
  await drawing; // plots above it push it down
  target.querySelector(":scope > summary, :scope > .plot, input")?.focus({ preventScroll: true });
  target.scrollIntoView();
}

addEventListener("hashchange", arrive);
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[href^='#']");
  if (link) followed = link;
  if (link?.hash === location.hash) arrive();
  const trace = target.closest(".trace > summary")?.parentElement;
  if (trace && !trace.open) history.pushState(null, "", `#${trace.id}`);
  else if (trace && location.hash === `#${trace.id}`) history.replaceState(null, "", location.href.split("#")[0]);
});
arrive();
