// Labels keep their size on the screen at any width and zoom. One that has no room is left out.

const CLOSE = 0.55; // the size of marks on the screen from which minor labels show
const pen = document.createElement("canvas").getContext("2d");
const fonts = picture.getAttribute("font-family");

function labelOf(element) {
  const [x, y, size] = ["x", "y", "font-size"].map((key) => Number(element.getAttribute(key)));
  const [atX, atY] = element.dataset.at.split(" ").map(Number);
  const minor = element.classList.contains("minor");
  return { element, x, y: y - 0.35 * size, size, atX, atY, minor, shown: !minor };
}

let nameLabels, amountLabels;

function loadLabels() {
  nameLabels = all(".names text").map(labelOf);
  amountLabels = all(".arcs text").map(labelOf);
}

function widthOf(label) {
  if (label.words !== label.element.textContent) {
    label.words = label.element.textContent;
    pen.font = `${label.element.getAttribute("font-weight") ?? ""} ${label.size}px ${fonts}`;
    label.width = pen.measureText(label.words).width;
  }
  return label.width;
}

// The labels worth showing, the most wanted first. Views and rows set `wanted` and `unused`.
function candidates(scale) {
  const amounts = amountLabels.filter((label) => !label.unused);
  const rank = (label) => (label.wanted ? 0 : label.minor ? 2 : 1);
  const ranked = (labels, level) => labels.filter((label) => rank(label) === level);
  const main = [nameLabels, amounts].flatMap((labels) => [...ranked(labels, 0), ...ranked(labels, 1)]);
  const isClose = camera.zoom > 1 && scale * data.unit > CLOSE;
  return isClose ? [...main, ...ranked(nameLabels, 2), ...ranked(amounts, 2)] : main;
}

// Boxes have a middle, half a width and half a height.
const overlap = (a, b) => Math.abs(a.x - b.x) < a.w + b.w && Math.abs(a.y - b.y) < a.h + b.h;

// Where a name may stand, from its node. The gap between the two zooms, and the label does not.
function placesOfName(label, w, h, scale) {
  const apart = (distance, half) => {
    const own = clamp(distance, -half, half);
    return own + (distance - own) * scale;
  };
  const [dx, dy] = [apart(label.x - label.atX, w), apart(label.y - label.atY, h)];
  const gap = Math.hypot(dx - clamp(dx, -w, w), dy - clamp(dy, -h, h));
  return [[dx, dy], [0, -h - gap], [0, h + gap], [w + gap, 0], [-w - gap, 0]];
}

// An amount stands beside its arrow, and on the other side only if no opposite arrow is there.
function placesOfAmount(label, w, h, scale) {
  const length = Math.hypot(label.x - label.atX, label.y - label.atY);
  const [x, y] = [(label.x - label.atX) / length, (label.y - label.atY) / length];
  const aside = label.reach * scale + 2 + Math.abs(x) * w + Math.abs(y) * h;
  return (label.paired ? [aside] : [aside, -aside]).map((distance) => [x * distance, y * distance]);
}

// The picture's part from (left, top) fills the frame, at `scale` pixels for each of its units.
function placeLabels(left, top, scale) {
  const [frameWidth, frameHeight] = [picture.clientWidth, picture.clientHeight];
  const placed = new Map();
  const boxes = [];
  for (const label of candidates(scale)) {
    const [atX, atY] = [(label.atX - left) * scale, (label.atY - top) * scale];
    if (atX < 0 || atX > frameWidth || atY < 0 || atY > frameHeight) continue;
    const [w, h] = [widthOf(label) / 2 + 1, label.size / 2];
    const placesOf = "name" in label.element.dataset ? placesOfName : placesOfAmount;
    const box = placesOf(label, w, h, scale)
      .map(([x, y]) => ({ x: clamp(atX + x, w, frameWidth - w), y: clamp(atY + y, h, frameHeight - h), w, h }))
      .find((place) => !overlap(place, { x: atX, y: atY, w: 0, h: 0 }) && !boxes.some((b) => overlap(place, b)));
    if (!box) continue;
    boxes.push(box);
    placed.set(label, box);
  }
  for (const label of [...nameLabels, ...amountLabels]) {
    const box = placed.get(label);
    if (box) {
      const [x, y] = [left + (box.x - label.x) / scale, top + (box.y - label.y) / scale];
      label.element.setAttribute("transform", `translate(${x} ${y}) scale(${1 / scale})`);
    }
    if (label.shown !== Boolean(box)) label.element.style.display = box ? "inline" : "none";
    label.shown = Boolean(box);
  }
}
