"use strict";
const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const data = JSON.parse($("#data").textContent);
const picture = $("#network svg");

// One receiver's flow

// The same outline as `arrow` in marks.py.
function arrow(length, width, offset) {
  const wing = width / 2 + 2.6 * data.unit;
  const neck = length - Math.min(0.55 * length, 1.1 * width + 7 * data.unit);
  const half = [[0, width / 2], [neck, width / 2], [neck, wing]];
  const outline = [...half, [length, 0], ...half.map(([x, y]) => [x, -y]).reverse()];
  return outline.map(([x, y]) => `${x},${y + offset}`).join(" ");
}

const arcs = all(".arcs > g").map((group) => {
  const [shape, number] = group.children;
  return { group, shape, number, points: shape.getAttribute("points"), words: number?.textContent };
});

function showFlow() {
  const flow = data.flows[$("#receiver").value];
  for (const { group, shape, number, points, words } of arcs) {
    const amount = flow?.arcs[group.dataset.arc] ?? 0;
    const own = amount > data.faintest * data.rate;
    const width = Math.max(0.9 * data.unit, (data.fullWidth * amount) / data.rate);
    const offset = group.dataset.paired === "1" ? width / 2 + 1.3 * data.unit : 0;
    group.classList.toggle("unused", Boolean(flow) && !own);
    shape.setAttribute("points", own ? arrow(Number(group.dataset.length), width, offset) : points);
    if (number) number.textContent = own ? Number((amount / data.numberScale).toPrecision(3)) : words;
    if (own) group.parentNode.append(group); // above the unused ones
  }
  $(".chosen")?.classList.remove("chosen");
  if (flow) $(`[data-node="${flow.node}"]`)?.classList.add("chosen");
}

$("#receiver").addEventListener("change", showFlow);
data.flows.forEach((flow, index) => {
  const node = $(`[data-node="${flow.node}"]`);
  node?.classList.add("receiver");
  node?.addEventListener("click", () => {
    $("#receiver").value = $("#receiver").value === String(index) ? "" : String(index);
    showFlow();
  });
});
showFlow(); // a reload can bring the last choice back

// Zooming and moving

const { width, height } = picture.viewBox.baseVal;
let view = { x: 0, y: 0, zoom: 1 };

function look(x, y, zoom) {
  const within = (value, size) => Math.min(0, Math.max(size * (1 - zoom), value));
  view = { x: within(x, width), y: within(y, height), zoom };
  $(".scene").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${zoom})`);
  picture.classList.toggle("zoomed", zoom > 1);
  picture.classList.toggle("close", zoom * data.unit > 0.55);
}

function zoomBy(factor, x = width / 2, y = height / 2) {
  const zoom = Math.min(24, Math.max(1, view.zoom * factor));
  look(x - ((x - view.x) * zoom) / view.zoom, y - ((y - view.y) * zoom) / view.zoom, zoom);
}

$("#zoom-in").addEventListener("click", () => zoomBy(1.6));
$("#zoom-out").addEventListener("click", () => zoomBy(1 / 1.6));
$("#zoom-reset").addEventListener("click", () => look(0, 0, 1));
picture.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
  event.preventDefault();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
  zoomBy(Math.exp(-event.deltaY / 300), at.x, at.y);
}, { passive: false });
picture.addEventListener("pointermove", (event) => {
  const scale = width / picture.clientWidth;
  if (event.buttons) look(view.x + event.movementX * scale, view.y + event.movementY * scale, view.zoom);
});

// The tables

const alphabet = new Intl.Collator(undefined, { numeric: true });

// The first `named` columns hold nodes' names, and `markOf` gives a row's mark in the picture.
function enliven(section, named, markOf) {
  const body = section.querySelector("tbody");
  const rows = [...body.rows];

  section.querySelectorAll("th").forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const numeric = rows.length > 0 && "value" in rows[0].cells[column].dataset;
      const before = heading.getAttribute("aria-sort");
      const ascending = before ? before === "descending" : !numeric;
      const keyed = rows.map((row) => {
        const cell = row.cells[column];
        return [numeric ? Number(cell.dataset.value) : cell.textContent, row];
      });
      keyed.sort(([a], [b]) => (ascending ? 1 : -1) * (numeric ? a - b : alphabet.compare(a, b)));
      body.replaceChildren(...keyed.map(([, row]) => row));
      section.querySelector("[aria-sort]").removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    });
  });

  section.querySelector("input").addEventListener("input", (event) => {
    const wanted = event.target.value.toLowerCase();
    for (const row of rows) {
      const names = [...row.cells].slice(0, named);
      row.hidden = !names.some((cell) => cell.textContent.toLowerCase().includes(wanted));
    }
  });

  body.addEventListener("click", (event) => {
    const mark = markOf(event.target.closest("tr").dataset);
    $(".found")?.classList.remove("found");
    mark.classList.add("found");
    const box = mark.getBBox();
    const zoom = Math.max(1, 0.7 / data.unit);
    look(width / 2 - (box.x + box.width / 2) * zoom, height / 2 - (box.y + box.height / 2) * zoom, zoom);
    $("#network").scrollIntoView({ behavior: "smooth" });
  });
}

enliven($("#links"), 2, ({ link }) => $(".links").children[link]);
if ($("#limits")) enliven($("#limits"), 1, ({ host }) => $(".nodes").children[host]);
