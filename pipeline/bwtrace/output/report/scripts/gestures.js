// Works a zoom by buttons, keys, the mouse and fingers. The bare wheel and upright swipes are left to the page.
import { button, clamp } from "./elements.js";

const STEP = 2;
const SHIFT = 0.25; // of the span
const SLACK = 4; // pixels that a tap may slip

export const ZOOM_HELP =
  "To zoom, pinch, scroll with Ctrl, or press + and −. To move, drag or press Shift and an arrow. " +
  "For values, point, tap or press an arrow.";

export const zoomButtons = (zoom) => [
  button("+", () => zoom.scale(STEP), "Zoom in"),
  button("−", () => zoom.scale(1 / STEP), "Zoom out"),
  button("Reset", () => zoom.reset()),
];

// `shareAt` turns a pointer's x into a share of the time axis, and `held` gives the share that the cursor is at.
export function listenForZoom(plot, zoom, shareAt, held) {
  const keys = {
    "+": () => zoom.scale(STEP, held()),
    "=": () => zoom.scale(STEP, held()),
    "-": () => zoom.scale(1 / STEP, held()),
    0: () => zoom.reset(),
  };
  const shifted = { ArrowLeft: () => zoom.move(-SHIFT), ArrowRight: () => zoom.move(SHIFT) };
  plot.addEventListener("keydown", (event) => {
    const act = keys[event.key] ?? (event.shiftKey && shifted[event.key]);
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  });

  plot.addEventListener("dblclick", () => zoom.reset());
  plot.addEventListener(
    "wheel",
    (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a pinch on a touchpad comes with Ctrl
      event.preventDefault();
      zoom.scale(STEP ** clamp(-event.deltaY / 100, -1, 1), clamp(shareAt(event.clientX), 0, 1));
    },
    { passive: false },
  );

  const pointers = new Map(); // the x of each that is down
  let isDragging = false;
  plot.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, event.clientX);
    plot.setPointerCapture(event.pointerId);
    isDragging = pointers.size > 1;
  });
  plot.addEventListener("lostpointercapture", (event) => event.target === plot && pointers.delete(event.pointerId));
  plot.addEventListener("pointermove", ({ pointerId, clientX }) => {
    if (!pointers.has(pointerId)) return;
    const before = pointers.get(pointerId);
    if (!(isDragging ||= Math.abs(clientX - before) > SLACK)) return;
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, clientX);
    if (other === undefined) return zoom.move(shareAt(before) - shareAt(clientX));
    const [was, is] = [before, clientX].map((x) => Math.max(Math.abs(x - other), 5 * SLACK));
    zoom.scale(is / was, shareAt(other));
  });
}
