// The slider through the rounds. rounds.py says what a round holds.

const ROUND_MILLISECONDS = 900;
const slider = $("#round");
let playing = null; // the timer

// On the live page a plan's rounds come a moment after it. The slider stays in place meanwhile.
function loadRounds() {
  if (!data.rounds.length) return;
  $("#rounds").hidden = false;
  slider.max = data.rounds.length;
}

const roundView = () => data.rounds[slider.value - 1];

// The round's number, its place in the chart of the bounds, and each receiver's max-flow.
function showRoundControls() {
  const round = chooser.value === "round" && roundView();
  const words = round ? `Round ${slider.value} of ${slider.max}` : `Step through ${slider.max} rounds`;
  $("#round-name").textContent = slider.max === "1" ? "One round" : words;
  slider.setAttribute("aria-valuetext", words);
  for (const cursor of all("#bounds .cursor")) {
    cursor.setAttribute("transform", `translate(${(slider.value - 1) * cursor.dataset.step})`);
    cursor.setAttribute("visibility", round ? "visible" : "hidden");
  }
  const flows = (round ? round.flows : []).map(([node, flow]) => {
    const item = element("li", "", flow <= round.flows[0][1] ? "least" : "");
    item.append(element("span", data.names[node]), " ", element("b", formatRate(flow, 4)));
    return item;
  });
  $("#max-flows").replaceChildren(...flows);
  $("#max-flows").hidden = !flows.length;
  if (!round) pause();
}

function pause() {
  clearInterval(playing);
  playing = null;
  $("#play").textContent = "Play";
}

function play() {
  if (!data.rounds.length) return;
  if (chooser.value !== "round" || slider.value === slider.max) slider.value = 1;
  chooseView("round");
  $("#play").textContent = "Pause";
  playing = setInterval(() => {
    slider.stepUp();
    showView();
    if (slider.value === slider.max) pause();
  }, Math.max(80, Math.min(ROUND_MILLISECONDS, 20000 / slider.max)));
}

$("#play").addEventListener("click", () => (playing ? pause() : play()));
for (const type of ["input", "click"]) { // a click on the knob moves nothing, but asks for its round
  slider.addEventListener(type, () => {
    pause();
    if (data.rounds.length) chooseView("round");
  });
}
