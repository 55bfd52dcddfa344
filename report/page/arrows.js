// The arrows, at the widths that a view gives them.

const WIDEST = 18; // in the drawing's units: a share can be far larger than any flow
const UNLIMITED = 1e30;
let arrows;

function loadArrows() {
  arrows = new Map();
  for (const label of amountLabels) {
    const group = label.element.parentNode;
    const [arc, flow, length] = ["arc", "flow", "length"].map((key) => Number(group.dataset[key]));
    arrows.set(arc, { group, label, flow, length });
  }
}

// The same outline as `arrow` in marks.py.
function outline(length, width, offset) {
  const wing = width / 2 + 2.6 * data.unit;
  const neck = length - Math.min(0.55 * length, 1.1 * width + 7 * data.unit);
  const half = [[0, width / 2], [neck, width / 2], [neck, wing]];
  const points = [...half, [length, 0], ...half.map(([x, y]) => [x, -y]).reverse()];
  return points.map(([x, y]) => `${x},${y + offset}`).join(" ");
}

// `amounts` are by arc, and are the plan's flows if not given. If they are only a `part` of those
// flows, the rest stays in grey.
function showAmounts(amounts, part) {
  const own = (arc) => (amounts ? amounts[arc] : arrows.get(arc)?.flow) ?? 0;
  const drawn = (arc) => own(arc) || (part && arrows.get(arc)?.flow) || 0;
  for (const [arc, arrow] of arrows) {
    const { group, label } = arrow;
    const [amount, isOwn] = [drawn(arc), own(arc) > 0];
    label.unused = !isOwn;
    label.wanted = isOwn && part;
    label.paired = drawn(arc ^ 1) > 0;
    group.classList.toggle("spare", !amount);
    group.classList.toggle("unused", !isOwn);
    const width = clamp(amount * data.widthPerRate, (label.wanted ? 2 : 0.9) * data.unit, WIDEST * data.unit);
    const offset = label.paired ? width / 2 + 1.3 * data.unit : 0; // opposite arcs keep to the right
    label.reach = offset + width / 2;
    const state = `${amount} ${width} ${offset}`;
    if (!amount || state === arrow.state) continue;
    Object.assign(arrow, { state, width, offset });
    group.firstChild.setAttribute("points", outline(arrow.length, width, offset));
    label.element.textContent = amount >= UNLIMITED ? "∞" : Number((amount / data.numberScale).toPrecision(3));
    if (label.wanted) group.parentNode.append(group); // above the grey ones
  }
}
