// The span of time that a plot shows. Vega gets only the rows within it, so the upright axes follow.
import { clamp } from "./elements.js";

// A column of one value holds for all rows.
function rowsOf(columns) {
  const entries = Object.entries(columns);
  const length = Math.max(0, ...entries.map(([, column]) => column.length));
  return Array.from({ length }, (_, k) =>
    Object.fromEntries(entries.map(([name, column]) => [name, column[k % column.length]])),
  );
}

export const datasetsOf = (data) =>
  Object.fromEntries(Object.entries(data).map(([name, columns]) => [name, rowsOf(columns)]));

// A row without a width is a point of a line, which also needs the point beyond each edge.
function rowsWithin(rows, [from, to]) {
  return rows.filter(({ time, width }, k) =>
    width === undefined
      ? (rows[k + 1]?.time ?? time) >= from && (rows[k - 1]?.time ?? time) <= to
      : time + width > from && time < to,
  );
}

export class Zoom {
  constructor(data, [extent, shortest, finer], onChange) {
    Object.assign(this, { extent, shortest, onChange, span: extent });
    const coarse = datasetsOf(data);
    this.levels = [[Infinity, coarse], ...finer.map(([longest, own]) => [longest, { ...coarse, ...datasetsOf(own) }])];
  }

  get length() {
    return this.span[1] - this.span[0];
  }

  // Copies, since Vega writes into the rows that it gets.
  get datasets() {
    const [, level] = this.levels.findLast(([longest]) => this.length <= longest);
    const within = ([name, rows]) => [name, rowsWithin(rows, this.span).map((row) => ({ ...row }))];
    return Object.fromEntries(Object.entries(level).map(within));
  }

  // `at` is the share of the span that stays in its place.
  scale(factor, at = 0.5) {
    const length = clamp(this.length / factor, this.shortest, this.extent[1] - this.extent[0]);
    this.#show(this.span[0] + at * (this.length - length), length);
  }

  move(share) {
    this.#show(this.span[0] + share * this.length, this.length);
  }

  reset() {
    this.scale(0);
  }

  #show(start, length) {
    const from = clamp(start, this.extent[0], this.extent[1] - length);
    this.span = [from, from + length];
    this.onChange();
  }
}

// Makes a specification's time axis follow the signal `span`.
export function followingSpan(spec, span) {
  for (const { encoding } of spec.vconcat.flatMap((panel) => panel.layer)) {
    if (encoding.x.scale) encoding.x.scale.domainRaw = { expr: "span" };
  }
  return { ...spec, params: [{ name: "span", value: span }] };
}
