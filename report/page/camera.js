// Zooming and moving, by pointer, by touch and by keyboard.

const MAX_SCALE = 24;
const DRAG_FROM = 4; // pixels; less is a click with an unsteady hand
const MARGIN = 44; // pixels around the nodes, for their names
const camera = { x: 0, y: 0, zoom: 1 }; // the middle of what the frame shows
let extent = null; // of the nodes

function loadCamera() {
  extent = $(".nodes").getBBox();
}

// All the nodes fill a small frame, and a large one shows them as they were drawn.
const fittingScale = () => Math.min(
  (picture.clientWidth - 2 * MARGIN) / extent.width,
  (picture.clientHeight - 1.5 * MARGIN) / extent.height,
  1,
);
const scale = () => camera.zoom * fittingScale();

function look(x = camera.x, y = camera.y, zoom = camera.zoom) {
  if (!(extent?.width && fittingScale() > 0)) return; // not laid out, as in a hidden frame
  camera.zoom = clamp(zoom, 1, MAX_SCALE / fittingScale());
  const [w, h] = [picture.clientWidth / scale(), picture.clientHeight / scale()];
  const within = (value, start, size) => {
    const play = (size / 2 + MARGIN / scale()) * (1 - 1 / camera.zoom);
    return clamp(value, start + size / 2 - play, start + size / 2 + play);
  };
  camera.x = within(x, extent.x, extent.width);
  camera.y = within(y, extent.y, extent.height);
  const [left, top] = [camera.x - w / 2, camera.y - h / 2];
  picture.setAttribute("viewBox", `${left} ${top} ${w} ${h}`);
  picture.classList.toggle("zoomed", camera.zoom > 1);
  placeLabels(left, top, scale());
}

const inPicture = (x, y) => new DOMPoint(x, y).matrixTransform(picture.getScreenCTM().inverse());
const fit = () => look(camera.x, camera.y, 1);
const pan = (dx, dy) => look(camera.x + dx / scale(), camera.y + dy / scale());

function zoomBy(factor, at = camera) {
  const done = clamp(camera.zoom * factor, 1, MAX_SCALE / fittingScale()) / camera.zoom;
  look(at.x + (camera.x - at.x) / done, at.y + (camera.y - at.y) / done, camera.zoom * done);
}

// Close enough to read names, but never so close that a part of the elements is out of the frame.
function lookAt(elements) {
  const boxes = elements.map((each) => each.getBBox());
  const [x, y] = ["x", "y"].map((axis) => Math.min(...boxes.map((b) => b[axis])));
  const width = Math.max(...boxes.map((b) => b.x + b.width)) - x;
  const box = { x, y, width, height: Math.max(...boxes.map((b) => b.y + b.height)) - y };
  const whole = 0.7 * Math.min(picture.clientWidth / box.width, picture.clientHeight / box.height);
  look(box.x + box.width / 2, box.y + box.height / 2, Math.min(whole, 0.7 / data.unit) / fittingScale());
}

$("#zoom-in").addEventListener("click", () => zoomBy(1.6));
$("#zoom-out").addEventListener("click", () => zoomBy(1 / 1.6));
$("#zoom-reset").addEventListener("click", fit);
new ResizeObserver(() => look()).observe(frame);

frame.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY / 300), inPicture(event.clientX, event.clientY));
}, { passive: false });

// Touch events, since the browser ends a pointer's events as soon as it may scroll the page.
let pinch = null; // where two fingers were when the picture last followed them

function followFingers(event) {
  const before = pinch;
  pinch = null;
  if (event.touches.length !== 2) return;
  if (event.cancelable) event.preventDefault();
  const [a, b] = event.touches;
  const spread = Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  pinch = { x: (a.clientX + b.clientX) / 2, y: (a.clientY + b.clientY) / 2, spread };
  grip = null;
  if (!before?.spread) return;
  zoomBy(spread / before.spread, inPicture(before.x, before.y));
  pan(before.x - pinch.x, before.y - pinch.y);
}

for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
  frame.addEventListener(type, followFingers, { passive: false });
}

const STEPS = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] };
const ZOOMS = { "+": 1.6, "=": 1.6, "-": 1 / 1.6, 0: 0 };

frame.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return; // the browser's own
  if (event.key in ZOOMS) zoomBy(ZOOMS[event.key]);
  else if (event.key in STEPS && camera.zoom > 1) pan(...STEPS[event.key]);
  else return;
  event.preventDefault();
});

let grip = null; // where the pointer was when the picture last followed it

frame.addEventListener("pointerdown", (event) => {
  grip = event.button === 0 ? { x: event.clientX, y: event.clientY, dragging: false } : null;
});
frame.addEventListener("pointermove", (event) => {
  if (!grip || !event.buttons || !event.isPrimary) return;
  const [dx, dy] = [grip.x - event.clientX, grip.y - event.clientY];
  if (!grip.dragging && Math.hypot(dx, dy) < DRAG_FROM) return;
  frame.setPointerCapture(event.pointerId); // which also keeps the closing click from the picture
  grip = { x: event.clientX, y: event.clientY, dragging: true };
  pan(dx, dy);
});
for (const end of ["pointerup", "pointercancel"]) window.addEventListener(end, () => (grip = null));
