// Draws each figure once it is unfolded, and again when its width or its zoom changes.
import { button, dataOf, element, onWidth } from "./elements.js";
import { listenForZoom, ZOOM_HELP, zoomButtons } from "./gestures.js";
import { laidOut } from "./layout.js";
import { Readout } from "./readout.js";
import { datasetsOf, followingSpan, Zoom } from "./zoom.js";

const BARE = { renderer: "svg", actions: false, tooltip: () => {}, defaultStyle: false };
const [ERRORS, WARNINGS] = [1, 2];

export let drawing = Promise.resolve(); // plots are drawn one after another

async function save(view, id) {
  const href = URL.createObjectURL(new Blob([await view.toSVG()], { type: "image/svg+xml" }));
  element("a", { href, download: `${decodeURIComponent(id).replace(/[^\p{L}\p{N}]+/gu, "-")}.svg` }).click();
}

// Gives a figure its controls, and returns what has it drawn.
function prepared(figure) {
  const { spec, data, zoom: limits } = dataOf(figure);
  const [title, plot, canvas] = [figure.querySelector("h3"), figure.querySelector(".plot"), element("div")];
  Object.assign(plot, {
    tabIndex: 0,
    role: "application",
    ariaLabel: `${title.textContent}. The arrow keys read its values.`,
  });
  plot.append(canvas);
  const [readout, zoom] = [new Readout(plot), limits && new Zoom(data, limits, redraw)];
  let [view, drawnWidth, isWaiting] = [null, 0, false];

  async function embed() {
    view?.finalize();
    const sized = laidOut(spec, (drawnWidth = plot.clientWidth));
    const whole = zoom
      ? { ...followingSpan(sized, zoom.span), datasets: zoom.datasets }
      : { ...sized, datasets: datasetsOf(data) };
    const logLevel = zoom ? ERRORS : WARNINGS; // a span may leave a panel empty, of which Vega would warn
    ({ view } = await vegaEmbed(canvas, whole, { ...BARE, logLevel }));
  }

  async function update() {
    const used = new Set(
      [spec, ...spec.vconcat, ...spec.vconcat.flatMap((panel) => panel.layer)].map((part) => part.data?.name),
    );
    for (const [name, rows] of Object.entries(zoom.datasets)) if (used.has(name)) view.data(name, rows);
    await view.signal("span", zoom.span).runAsync();
  }

  // Changes that come faster than they can be drawn are drawn together.
  function redraw() {
    if (isWaiting) return;
    figure.ariaBusy = isWaiting = true;
    drawing = drawing.then(draw).catch(reportError);
  }

  async function draw() {
    await new Promise((resume) => setTimeout(resume));
    isWaiting = false;
    await (zoom && plot.clientWidth === drawnWidth ? update() : embed());
    readout.read(view, zoom?.span);
    figure.ariaBusy = isWaiting;
  }

  const buttons = [...(zoom ? zoomButtons(zoom) : []), button("Save as SVG", () => save(view, figure.id))];
  figure.prepend(element("header", {}, title, element("div", { className: "controls" }, ...buttons)));
  if (zoom) {
    const left = () => plot.getBoundingClientRect().left + view.padding().left + view.origin()[0];
    const shareAt = (x) => (x - left()) / view.scale("x").range()[1];
    const held = () => (readout.time === undefined ? 0.5 : (readout.time - zoom.span[0]) / zoom.length);
    listenForZoom(plot, zoom, shareAt, held);
    figure.querySelector("figcaption").append(element("span", { className: "help" }, ` ${ZOOM_HELP}`));
  }
  return redraw;
}

for (const figure of document.querySelectorAll("figure")) {
  let redraw;
  onWidth(figure, () => (redraw ??= prepared(figure))());
}
