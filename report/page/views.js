// Showing the flows, the shares, a tree, a cut or a round. views.py says what a view holds.

const FINGER = 24; // pixels from a node's middle within which a click or a tap is on it
const chooser = $("#view");

const currentView = () => (chooser.value === "round" ? roundView() : data.views[chooser.value]);

function loadViews() {
  for (const view of Object.values(data.views)) nodes[view.node]?.classList.add("receiver");
  showView();
}

function showCut(cut) {
  const listed = new Set(cut?.nodes);
  const entering = new Set(cut?.links);
  nodes.forEach((node, n) => node.classList.toggle("inside", listed.has(n) === cut?.inside));
  links.forEach((link, n) => link.classList.toggle("entering", entering.has(n)));
  for (const row of all("#proof [data-link]")) {
    row.classList.toggle("entering", entering.has(Number(row.dataset.link)));
  }
}

function showView() {
  const view = currentView();
  showAmounts(view.arcs, ["receiver", "tree", "cut"].includes(view.kind));
  showCut(view.cut);
  $("#network").dataset.view = view.kind;
  for (const entry of all(".legend [data-views]")) {
    entry.hidden = !entry.dataset.views.split(" ").includes(view.kind);
  }
  $(".chosen")?.classList.remove("chosen");
  nodes[view.node]?.classList.add("chosen");
  if ($("#caption").textContent !== view.caption) $("#caption").textContent = view.caption;
  showRoundControls();
  look();
}

function chooseView(key) {
  chooser.value = key;
  showView();
}

chooser.addEventListener("change", () => {
  showView();
  if (currentView().kind !== "cut") return;
  const entering = all(".links .entering");
  lookAt(entering.length ? entering : all(".nodes .inside"));
  frame.scrollIntoView({ block: "nearest" });
});

// The nearest of these nodes, if the pointer is within a finger's width of it.
function nodeNear(event, among) {
  let [nearest, least] = [null, FINGER];
  for (const node of among) {
    const box = node.getBoundingClientRect();
    const distance = Math.hypot(box.x + box.width / 2 - event.clientX, box.y + box.height / 2 - event.clientY);
    if (node.contains(event.target)) return node;
    if (distance < least) [nearest, least] = [node, distance];
  }
  return nearest;
}

picture.addEventListener("click", (event) => {
  const node = nodeNear(event, nodes);
  const key = `flow ${node?.dataset.node}`;
  if (key in data.views) chooseView(chooser.value === key ? "all" : key);
});
