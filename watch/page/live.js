// Asking the server for what has changed, and putting each part in its place.

const ASK_MILLISECONDS = 200;
const RETRY_MILLISECONDS = 1000;
const LATE_MILLISECONDS = 4000; // without an answer, after which the page says so
const GIVE_UP_MILLISECONDS = 30000;
const ANIMATED_ARCS = 80;
const LOST = "This page has lost its server. It will carry on by itself when the server is back.";
const REFUSED = "The server no longer takes this page’s token. Open the address that it printed last.";
const tables = new Map();
let version = "";
let traffic = {}; // by arc
let sourceAlert = "";

// Unchanged options stay, so that a menu that is open does not close.
function fillMenu(menu, options) {
  const choice = menu.value;
  if (menu.markup !== options) menu.innerHTML = menu.markup = options;
  if ([...menu.options].some((option) => option.value === choice)) menu.value = choice;
}

function parse(markup) {
  return Object.assign(document.createElement("template"), { innerHTML: markup }).content.firstChild;
}

// A new plan's rounds come a moment after it, and whoever was stepping through them goes on.
let awaitsRounds = false;
chooser.addEventListener("change", () => (awaitsRounds = false));

function showPicture({ drawing, options, legend, data: drawingData }) {
  const drawn = parse(drawing);
  $("main").hidden = false;
  for (const name of ["height", "aria-label"]) picture.setAttribute(name, drawn.getAttribute(name));
  if (!data) picture.setAttribute("viewBox", drawn.getAttribute("viewBox"));
  picture.replaceChildren(...drawn.childNodes);
  $(".legend").innerHTML = legend;
  awaitsRounds ||= chooser.value === "round";
  fillMenu(chooser, options);
  if (awaitsRounds && drawingData.rounds.length) [chooser.value, awaitsRounds] = ["round", false];
  load(drawingData);
}

function showTables(sections) {
  for (const [id, markup] of Object.entries(sections)) {
    const section = document.getElementById(id);
    section.hidden = !markup;
    if (!markup) continue;
    if (tables.has(id)) tables.get(id).take(parse(markup));
    else {
      section.replaceChildren(...parse(markup).childNodes);
      tables.set(id, new Table(section));
    }
  }
}

function showTraffic() {
  data.views.traffic.arcs = traffic;
  if (chooser.value === "traffic") showView();
  for (const [arc, arrow] of arrows) {
    // A trickle of acknowledgements is no data.
    const carrying = !arrow.label.unused && traffic[arc] > Math.max(0.1 * arrow.flow, 0.2 / data.widthPerRate);
    arrow.group.classList.toggle("carrying", carrying);
    if (carrying) drawPackets(arrow);
  }
  for (const row of tables.get("links")?.rows ?? []) {
    for (const cell of row.querySelectorAll("[data-traffic]")) {
      const rate = traffic[cell.dataset.traffic] ?? 0;
      if (Number(cell.dataset.value) === rate) continue;
      cell.dataset.value = rate;
      cell.textContent = rate ? formatRate(rate, 3) : "–";
    }
  }
}

function drawPackets(arrow) {
  if (!arrow.packets) {
    arrow.packets = arrow.group.appendChild(document.createElementNS(picture.namespaceURI, "line"));
    arrow.packets.setAttribute("class", "packets");
    arrow.packets.setAttribute("transform", arrow.group.firstChild.getAttribute("transform"));
  }
  const { length, width, offset } = arrow;
  const place = { x2: Math.max(0, length - width - 7 * data.unit), y1: offset, y2: offset, "stroke-width": 0.45 * width };
  for (const [name, value] of Object.entries(place)) arrow.packets.setAttribute(name, value);
}

// A step with each answer, when the page is painted anyway: a CSS animation costs twice as much.
function movePackets() {
  const moving = all(".carrying .packets");
  if (moving.length > ANIMATED_ARCS || matchMedia("(prefers-reduced-motion)").matches) return;
  for (const line of moving) line.setAttribute("stroke-dashoffset", -((performance.now() / 45) % 18));
}

function showState(state) {
  sourceAlert = state.alert;
  document.body.classList.toggle("silent", Boolean(state.alert));
  document.body.classList.toggle("planning", state.planning);
  showControls(state);
}

function showAlert(serverAlert) {
  const words = serverAlert || sourceAlert;
  document.body.classList.toggle("lost", Boolean(serverAlert));
  if ($("#alert").textContent !== words) $("#alert").textContent = words;
  $("#alert").hidden = !words;
}

// The picture comes first, since the other parts refer to it.
function show({ picture: drawn, tables: sections, traffic: carried, state, link, node, ...markups }) {
  if (drawn) showPicture(drawn);
  if (sections) showTables(sections);
  if (state) showState(state);
  if (link !== undefined) fillMenu($("#link"), link);
  if (node !== undefined) fillMenu($("#node"), node);
  for (const [id, markup] of Object.entries(markups)) document.getElementById(id).innerHTML = markup;
  if (markups.heading) document.title = `${$("h1").textContent} · Braidcast`;
  traffic = carried ?? traffic;
  if (!data) return;
  if (drawn || sections || carried) showTraffic();
  if (drawn || sections) markRow(foundRow?.isConnected ? foundRow : null);
  if (drawn) markPicked();
  movePackets();
  if (markups["bounds-chart"]) showRoundControls();
}

// Returns the server's answer, or what to tell the reader.
async function askForChanges() {
  const late = setTimeout(() => showAlert(LOST), LATE_MILLISECONDS);
  try {
    const response = await ask(`state?after=${version}`, { signal: AbortSignal.timeout(GIVE_UP_MILLISECONDS) });
    if (response.ok) return await response.json();
    return { problem: response.status === 403 ? REFUSED : await response.text() };
  } catch {
    return { problem: LOST };
  } finally {
    clearTimeout(late);
  }
}

// A page that is out of sight asks nothing, and so costs the network nothing.
async function follow() {
  const answer = document.hidden ? null : await askForChanges();
  setTimeout(follow, answer?.problem ? RETRY_MILLISECONDS : ASK_MILLISECONDS);
  if (!answer) return;
  if (!answer.problem) {
    show(answer.parts);
    version = answer.version;
  }
  showAlert(answer.problem);
}

chooser.addEventListener("change", showTraffic);
picture.addEventListener("click", showTraffic);
follow();
