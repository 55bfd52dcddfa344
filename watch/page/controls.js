// The forms that change the network, and picking their link or node in the picture.

const token = new URLSearchParams(location.search).get("token");
const reply = $("#reply");
let picked = null; // the menu whose choice is marked in the picture

const ask = (path, options = {}) => fetch(path, { headers: { Authorization: `Bearer ${token}` }, ...options });

function showControls({ actions, sending, busy, unit }) {
  for (const control of all("[data-needs]")) control.hidden = !actions.includes(control.dataset.needs);
  for (const field of all("[data-rate]")) field.placeholder = unit ? "e.g. 5M" : "e.g. 5";
  $("#send").disabled = busy && !sending;
  $("#send").value = sending ? "stop" : "send";
  $("#send").textContent = sending ? "Stop the sample" : "Send a sample";
}

async function submit(event) {
  event.preventDefault();
  const command = { action: event.submitter.value };
  for (const [name, value] of new FormData(event.target)) {
    command[name] = event.target.elements[name].matches("select") ? JSON.parse(value) : value.trim();
  }
  say("…");
  try {
    const response = await ask("command", { method: "POST", body: JSON.stringify(command) });
    const { message } = await response.json();
    say(response.ok ? message : `Not done: ${message}.`, !response.ok);
  } catch {
    say("No answer came, so this may not have been done.", true);
  }
}

function say(words, refused = false) {
  reply.textContent = words;
  reply.classList.toggle("refused", refused);
}

function markPicked(menu = picked) {
  picked = menu;
  $("#network .picked")?.classList.remove("picked");
  const choice = menu?.selectedOptions[0]?.dataset;
  (links[choice?.link] ?? nodes[choice?.node])?.classList.add("picked");
}

// The nearest link, if the pointer is within half a finger's width of it.
function linkNear(event) {
  const at = inPicture(event.clientX, event.clientY);
  let [nearest, least] = [-1, FINGER / 2 / scale()];
  links.forEach((link, number) => {
    const [x1, y1, x2, y2] = ["x1", "y1", "x2", "y2"].map((key) => link[key].baseVal.value);
    const [dx, dy] = [x2 - x1, y2 - y1];
    const along = clamp(((at.x - x1) * dx + (at.y - y1) * dy) / (dx * dx + dy * dy), 0, 1);
    const distance = Math.hypot(x1 + along * dx - at.x, y1 + along * dy - at.y);
    if (distance < least) [nearest, least] = [number, distance];
  });
  return nearest;
}

function pick(option) {
  if (option) option.selected = true;
  markPicked(option?.parentNode ?? null);
}

picture.addEventListener("click", (event) => {
  const node = nodeNear(event, nodes)?.dataset.node;
  pick($(node ? `#node [data-node="${node}"]` : `#link [data-link="${linkNear(event)}"]`));
});
for (const menu of all("#controls select")) menu.addEventListener("change", () => markPicked(menu));
for (const form of all("form")) form.addEventListener("submit", submit);
