// Shows a plot's values where the mouse points, a finger taps or the arrow keys lead.
import { clamp, element } from "./elements.js";

const GAP = 12; // pixels between the cursor and the values
const UPRIGHT = 0.05; // how little a pointer's height counts, on a plot against time

// The marks that have a tooltip, with their middles in pixels.
function* marksOf(scene, left, top) {
  for (const item of scene.items ?? []) {
    const [x, y] = [left + (item.x ?? 0), top + (item.y ?? 0)];
    if (scene.marktype === "group") for (const inner of item.items) yield* marksOf(inner, x, y);
    else if (item.tooltip && item.defined !== false) {
      const isRule = scene.marktype === "rule";
      const width = isRule ? (item.x2 ?? item.x) - item.x : scene.marktype === "rect" ? item.width : 0;
      yield { x: x + width / 2, y, lines: item.tooltip, row: item.datum };
    }
  }
}

const distinct = (stops, keyOf) => [...new Map(stops.map((stop) => [keyOf(stop), stop])).values()];
const covers = ({ time, width = 0 }, at) => +time === at || (time <= at && at < +time + width);

// Amid the part of a row that is in the span, if any is. Such a stop has no lines of its own.
function stopsInTime({ row, y }, span, onAxis) {
  const [from, to] = [Math.max(row.time, span[0]), Math.min(+row.time + (row.width ?? 0), span[1])];
  const time = (from + to) / 2;
  return from <= to ? [{ time, x: onAxis(time), y }] : [];
}

export class Readout {
  #marks = [];
  #stops = [];
  #stop = null;

  constructor(plot) {
    this.plot = plot;
    this.box = element("div", { className: "readout", role: "status" });
    this.cursor = element("div", { className: "cursor" });
    plot.append(this.box, this.cursor);
    plot.addEventListener("pointermove", (event) => event.buttons || this.#point(event));
    plot.addEventListener("click", (event) => this.#point(event));
    plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.#show(null));
    plot.addEventListener("blur", () => this.#show(null));
    plot.addEventListener("keydown", (event) => this.#press(event));
  }

  // The time at the cursor, if it is on a plot against time.
  get time() {
    return this.#stop?.time;
  }

  // Takes the marks anew. Against time, the cursor tells of all panels at once.
  read(view, span) {
    const [left, top] = view.origin().map((offset) => offset + view.padding().left);
    this.#marks = [...marksOf(view.scenegraph().root, left, top)];
    const onAxis = (time) => left + view.scale("x")(time);
    const stops = span
      ? this.#marks.flatMap((mark) => stopsInTime(mark, span, onAxis))
      : distinct(this.#marks, (mark) => JSON.stringify(mark.lines));
    this.#stops = stops.sort((a, b) => a.x - b.x || a.y - b.y);
    const held = this.time;
    this.#show(held >= span?.[0] && held <= span[1] ? this.#nearest((stop) => Math.abs(stop.time - held)) : null);
  }

  #nearest(distance) {
    return this.#stops.reduce((best, stop) => (!best || distance(stop) < distance(best) ? stop : best), null);
  }

  #point({ clientX, clientY }) {
    const { left, top } = this.plot.getBoundingClientRect();
    const upright = (stop) => (clientY - top - stop.y) * (stop.lines ? 1 : UPRIGHT);
    this.#show(
      this.#nearest((stop) => Math.hypot(clientX - left - stop.x, upright(stop))),
      clientY - top,
    );
  }

  #press(event) {
    const placeOf = (stop) => stop.lines ?? stop.x.toFixed(1);
    const stops = distinct(this.#stops, placeOf);
    const now = this.#stop ? stops.map(placeOf).indexOf(placeOf(this.#stop)) : -1;
    const leap = Math.ceil(stops.length / 10);
    const to = {
      ArrowRight: now + 1,
      ArrowLeft: now - 1,
      PageDown: now + leap,
      PageUp: now - leap,
      Home: 0,
      End: Infinity,
    };
    if (event.key === "Escape") this.#show(null);
    if (!(event.key in to) || event.shiftKey || event.altKey || event.metaKey) return;
    event.preventDefault();
    const stop = stops[clamp(to[event.key], 0, stops.length - 1)];
    this.#show(stop, stop?.lines ? stop.y : 0);
  }

  #show(stop, y = this.y) {
    [this.#stop, this.y] = [stop, y];
    if (!stop) return this.box.replaceChildren();
    const told = stop.lines ? [stop] : this.#marks.filter((mark) => covers(mark.row, stop.time));
    const lines = Object.entries(Object.assign({}, ...told.map((mark) => mark.lines))).filter(
      ([, text]) => text !== "",
    );
    this.box.replaceChildren(
      ...lines.map(([label, text]) => element("div", {}, element("span", {}, `${label} `), text)),
    );
    const { offsetWidth: width, offsetHeight: height } = this.box;
    const left = stop.x > this.plot.clientWidth / 2 ? stop.x - GAP - width : stop.x + GAP;
    const top = y - GAP - height > 0 ? y - GAP - height : y + GAP; // above a finger, if there is room
    Object.assign(this.box.style, { left: `${clamp(left, 0, this.plot.clientWidth - width)}px`, top: `${top}px` });
    Object.assign(this.cursor.style, { left: `${stop.x}px`, top: `${stop.y}px` });
  }
}
