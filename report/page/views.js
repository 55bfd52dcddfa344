// Showing a receiver's flow, a tree or a cut. views.py says what a view holds.

const chooser = $("#view");
const proofRows = all("#proof [data-link]");

// The same outline as `arrow` in marks.py.
function arrow(length, width, offset) {
  const wing = width / 2 + 2.6 * data.unit;
  const neck = length - Math.min(0.55 * length, 1.1 * width + 7 * data.unit);
  const half = [[0, width / 2], [neck, width / 2], [neck, wing]];
  const outline = [...half, [length, 0], ...half.map(([x, y]) => [x, -y]).reverse()];
  return outline.map(([x, y]) => `${x},${y + offset}`).join(" ");
}

const arcs = amountLabels.map((label) => {
  const group = label.element.parentNode;
  const shape = group.firstChild;
  const spare = group.classList.contains("spare"); // only a tree uses it
  return { group, shape, label, spare, points: shape.getAttribute("points"), words: label.element.textContent };
});

function showAmounts(amounts) {
  for (const { group, shape, label, spare, points, words } of arcs) {
    const amount = amounts?.[group.dataset.arc] ?? 0;
    const own = amount > 0;
    const width = Math.max(2 * data.unit, (data.fullWidth * amount) / data.rate);
    const offset = group.dataset.paired === "1" ? width / 2 + 1.3 * data.unit : 0;
    label.unused = amounts ? !own : spare;
    group.classList.toggle("unused", label.unused);
    if (!own && !label.wanted) continue; // it is as it was drawn
    label.wanted = own;
    shape.setAttribute("points", own ? arrow(Number(group.dataset.length), width, offset) : points);
    label.element.textContent = own ? Number((amount / data.numberScale).toPrecision(3)) : words;
    if (own) group.parentNode.append(group); // above the unused ones
  }
}

function showCut(cut) {
  const listed = new Set(cut?.nodes);
  const entering = new Set(Object.keys(cut?.arcs ?? {}).map((arc) => arc >> 1));
  nodes.forEach((node, n) => node.classList.toggle("inside", listed.has(n) === cut?.inside));
  links.forEach((link, n) => link.classList.toggle("entering", entering.has(n)));
  for (const row of proofRows) {
    row.classList.toggle("entering", entering.has(Number(row.dataset.link)));
  }
}

function showView() {
  const view = data.views[chooser.value];
  showAmounts(view?.arcs);
  showCut(view?.nodes && view);
  picture.classList.toggle("plain", Boolean(view) && !("node" in view)); // a tree or a cut
  $(".chosen")?.classList.remove("chosen");
  nodes[view?.node]?.classList.add("chosen");
  $("#caption").textContent = chooser.selectedOptions[0].dataset.caption;
  look();
}

chooser.addEventListener("change", showView);
data.views.forEach((view, index) => {
  nodes[view.node]?.classList.add("receiver");
  nodes[view.node]?.addEventListener("click", () => {
    chooser.value = chooser.value === String(index) ? "" : String(index);
    showView();
  });
});
showView();
