// Suits a plot's specification to the width that it has.

const AXIS = 46; // pixels left of a panel or a legend
const EDGE = 4;
const ENTRY = 28; // a legend's symbol, and the space between its columns
const PER_TICK = 80;
const ruler = document.createElement("canvas").getContext("2d");

// Vega's legends do not wrap, so this finds the most columns that fit.
function columnsFor(labels, room) {
  const widths = labels.map((label) => ruler.measureText(label).width + ENTRY);
  for (let count = labels.length; count > 1; count--) {
    const columns = Array(count).fill(0);
    widths.forEach((width, k) => (columns[k % count] = Math.max(columns[k % count], width)));
    if (columns.reduce((sum, width) => sum + width) <= room) return count;
  }
  return 1;
}

export function laidOut(original, width) {
  const spec = structuredClone(original);
  const room = width - AXIS - 2 * EDGE - (spec.vconcat ? 0 : 12);
  ruler.font = `${spec.config.legend.labelFontSize}px ${spec.config.font}`;
  for (const panel of spec.vconcat ?? [spec]) {
    panel.width = spec.vconcat ? room : width;
    for (const { x, color } of panel.layer.map((layer) => layer.encoding)) {
      if (color)
        Object.assign(color.legend, { columns: columnsFor(color.scale.domain, room), labelLimit: room - ENTRY });
      if (spec.vconcat && x.axis) x.axis.tickCount = Math.ceil(room / PER_TICK);
    }
  }
  return { ...spec, padding: EDGE, autosize: spec.vconcat ? "pad" : { type: "fit-x", contains: "padding" } };
}
