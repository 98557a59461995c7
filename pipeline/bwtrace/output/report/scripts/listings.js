// Tables. A listing sorts, filters and holds only one page of its rows; any table wraps its rows if it must.
import { button, dataOf, element, onWidth } from "./elements.js";

function fit(box) {
  const table = box.querySelector("table");
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex];
  table.classList.remove("stacked");
  table.classList.toggle("stacked", box.scrollWidth > box.clientWidth);
}

function cellOf({ words, places, links, role }, row) {
  const [text, link] = [words[places[row]], links[places[row]]];
  const pieces = text ? text.split(/(?<=\/)/).flatMap((piece) => [piece, element("wbr")]) : [];
  const content = role === "prose" ? pieces : text ? [text] : [];
  return element("td", { className: role }, ...(link ? [element("a", { href: `#${link}` }, ...content)] : content));
}

// Each word must be in some cell of a row, and each menu's choice in its own.
function matching(columns, typed, menus) {
  const wanted = typed.toLowerCase().split(/\s+/).filter(Boolean);
  const hits = wanted.map((word) => columns.map(({ words }) => words.map((text) => text.toLowerCase().includes(word))));
  const chosen = [...menus].filter(([, menu]) => menu.value).map(([{ places }, menu]) => [places, Number(menu.value)]);
  return [...columns[0].places.keys()].filter(
    (row) =>
      chosen.every(([places, place]) => places[row] === place) &&
      hits.every((hit) => columns.some(({ places }, k) => hit[k][places[row]])),
  );
}

function orderBy({ places, ranked }, sign) {
  const isLast = (row) => places[row] >= ranked;
  return (a, b) => isLast(a) - isLast(b) || sign * (places[a] - places[b]);
}

function menuOf({ name, words }, onchange) {
  const options = words.flatMap((text, place) => (text ? [new Option(text, place)] : []));
  return element("select", { ariaLabel: name, onchange }, new Option(`${name}: any`, ""), ...options);
}

function work(listing) {
  const { things, atOnce, columns } = dataOf(listing);
  const [box, table] = [listing.querySelector(".wide"), listing.querySelector("table")];
  const total = columns[0].places.length;
  let [rows, first, order] = [[], 0, () => 0];

  const choices = columns.filter(({ role, words }) => role === "choice" && words.length > 1);
  const menus = new Map(choices.map((column) => [column, menuOf(column, select)]));
  const filter = element("input", { type: "search", placeholder: `Filter the ${things}`, oninput: select });
  filter.ariaLabel = filter.placeholder;
  const count = element("output");
  const turns = [button("Previous", () => turn(first - atOnce)), button("Next", () => turn(first + atOnce))];

  function select() {
    rows = matching(columns, filter.value, menus).sort(order);
    show(0);
  }

  function turn(to) {
    if (to >= 0 && to < rows.length) show(to);
  }

  function show(from) {
    first = from;
    const shown = rows.slice(first, first + atOnce);
    table.tBodies[0].replaceChildren(...shown.map((row) => element("tr", {}, ...columns.map((c) => cellOf(c, row)))));
    const [start, end, found, all] = [first + 1, first + shown.length, rows.length, total].map((n) =>
      n.toLocaleString("en"),
    );
    const among = rows.length < total ? ` that match, among ${all}` : "";
    count.value = rows.length ? `${start} to ${end} of ${found}${among}` : `None of ${all} matches`;
    turns[0].ariaDisabled = first === 0; // unlike `disabled`, this keeps the focus
    turns[1].ariaDisabled = first + atOnce >= rows.length;
    fit(box);
  }

  function sortBy(heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    order = orderBy(columns[heading.cellIndex], sign);
    select();
  }

  if (total > 1) {
    for (const cell of table.tHead.rows[0].cells)
      cell.replaceChildren(button(cell.textContent.trim(), () => sortBy(cell)));
    box.before(
      element("div", { className: "controls" }, filter, ...menus.values()),
      element("div", { className: "controls" }, count, ...(total > atOnce ? turns : [])),
    );
  }
  select();
}

for (const box of document.querySelectorAll(".wide")) {
  let waiting = box.closest(".listing");
  onWidth(box, () => {
    if (waiting) work(waiting);
    else fit(box);
    waiting = null;
  });
}
