function rowsOf(columns) {
  const names = Object.keys(columns);
  return (columns[names[0]] ?? []).map((_, i) => Object.fromEntries(names.map((name) => [name, columns[name][i]])));
}

async function draw(figure) {
  const { spec, data } = JSON.parse(figure.querySelector("script").textContent);
  spec.datasets = Object.fromEntries(Object.entries(data).map(([name, columns]) => [name, rowsOf(columns)]));
  const plot = figure.querySelector(".plot");
  if (!(spec.vconcat ?? spec.layer).length) return figure.remove();
  if (spec.vconcat) for (const panel of spec.vconcat) panel.width = plot.clientWidth - 116; // less its axis
  else Object.assign(spec, { width: plot.clientWidth, autosize: { type: "fit-x", contains: "padding" } });
  const { view } = await vegaEmbed(plot, spec, { renderer: "svg", actions: false });
  const save = Object.assign(document.createElement("button"), { textContent: "Save as SVG" });
  save.onclick = async () => {
    const href = URL.createObjectURL(new Blob([await view.toSVG()], { type: "image/svg+xml" }));
    const download = figure.querySelector("h3").textContent.toLowerCase().replace(/\W+/g, "-") + ".svg";
    Object.assign(document.createElement("a"), { href, download }).click();
  };
  figure.append(save);
}

// Plots are drawn when their section is first unfolded, so that a large batch opens at once.
const drawn = new WeakSet();
async function drawUnfolded() {
  for (const figure of document.querySelectorAll("figure")) {
    if (drawn.has(figure) || figure.closest("details:not([open])")) continue;
    drawn.add(figure);
    await draw(figure);
  }
}
document.addEventListener("toggle", drawUnfolded, true);
drawUnfolded();

const byName = new Intl.Collator(undefined, { numeric: true }).compare;
function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const keyed = [...body.rows].map((row) => [row.cells[heading.cellIndex], row]);
  keyed.sort(([a], [b]) => {
    const [x, y] = [a.dataset.key, b.dataset.key];
    if (x === undefined) return sign * byName(a.textContent, b.textContent);
    return x === "" || y === "" ? (x === "") - (y === "") : sign * (x - y); // blanks go last
  });
  body.replaceChildren(...keyed.map(([, row]) => row));
}

document.getElementById("overview")?.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (heading) sortBy(heading);
  const trace = document.querySelectorAll(".trace")[event.target.dataset.trace];
  if (trace) {
    event.preventDefault();
    trace.open = true;
    trace.scrollIntoView();
  }
});
