const charts = JSON.parse(document.getElementById("charts").textContent);

function rowsOf(columns) {
  const names = Object.keys(columns);
  return (columns[names[0]] ?? []).map((_, i) => Object.fromEntries(names.map((name) => [name, columns[name][i]])));
}

// A layer with nothing to draw would upset the scales.
function withData(layers, datasets, usual) {
  const fields = (layer) => Object.values(layer.encoding).flatMap((channel) => channel.field ?? []);
  const has = (layer) => datasets[(layer.data ?? usual).name].some((row) => fields(layer).every((f) => row[f] != null));
  return layers.filter(has);
}

// Panels share their time axis: the last shows it, and each can zoom it.
function stack(spec, datasets, width) {
  for (const panel of spec.vconcat) panel.layer = withData(panel.layer, datasets, panel.data ?? spec.data);
  spec.vconcat = spec.vconcat.filter((panel) => panel.layer.length);
  for (const panel of spec.vconcat) {
    panel.width = width - 116;
    panel.layer[0].params = [{ name: "zoom", select: { type: "interval", encodings: ["x"] }, bind: "scales" }];
    const named = panel.layer.filter(({ mark }) => mark.description);
    const scale = { domain: named.map(({ mark }) => mark.description), range: named.map(({ mark }) => mark.color) };
    const legend = { orient: "top", offset: 4, symbolType: "stroke", symbolStrokeWidth: 3, symbolOpacity: 1 };
    for (const { mark, encoding } of named) encoding.color = { datum: mark.description, scale, legend };
    for (const { mark, encoding } of panel.layer) {
      mark.clip = true;
      encoding.y.axis = { ...encoding.y.axis, minExtent: 60, maxExtent: 60 };
      if (encoding.y.type === "quantitative") encoding.y.scale = { padding: 5 };
      if (panel !== spec.vconcat.at(-1)) Object.assign(encoding.x.axis, { labels: false, title: null });
    }
  }
}

function layer(spec, datasets, width) {
  const lines = (datasets.ranges ?? []).map(({ name }) => name.split("\n").length);
  spec.layer = withData(spec.layer, datasets, spec.data);
  const height = lines.length ? (9 + 13 * Math.max(...lines)) * lines.length + 30 : 230;
  Object.assign(spec, { width, height, autosize: { type: "fit-x", contains: "padding" } });
}

async function draw(figure) {
  const { chart, data } = JSON.parse(figure.querySelector("script").textContent);
  const datasets = Object.fromEntries(Object.entries(data).map(([name, columns]) => [name, rowsOf(columns)]));
  const plot = figure.querySelector(".plot");
  const spec = { ...structuredClone(charts[chart]), datasets };
  (spec.vconcat ? stack : layer)(spec, datasets, plot.clientWidth);
  if (!(spec.vconcat ?? spec.layer).length) return figure.remove();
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
