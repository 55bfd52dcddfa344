// Sorting, filtering and folding the tables, and finding a row's link or host in the picture.

const FIRST_ROWS = 40; // as in page.css
const MORE_ROWS = 2000; // a browser takes many seconds to lay out ten times as many
const alphabet = new Intl.Collator(undefined, { numeric: true });
let foundRow = null;

const markOf = (row) => links[row.dataset.link] ?? nodes[row.dataset.host];

// Marks a row and what it stands for, and has their names shown. Without a row, clears the mark.
function markRow(row = null) {
  for (const found of all(".found")) found.classList.remove("found");
  foundRow = row;
  $("#back").hidden = !row;
  const mark = row && markOf(row);
  const ends = row ? (mark.dataset.ends ?? mark.dataset.node).split(" ") : [];
  for (const label of nameLabels) label.wanted = ends.includes(label.element.dataset.name);
  for (const found of [row, mark]) found?.classList.add("found");
  look();
}

function find(row) {
  markRow(row);
  lookAt([markOf(row)]);
  frame.focus({ preventScroll: true });
  frame.scrollIntoView({ block: "nearest" });
}

function backToRow() {
  foundRow.focus({ preventScroll: true });
  foundRow.scrollIntoView({ block: "center" });
  markRow();
}

picture.addEventListener("click", () => markRow());
chooser.addEventListener("change", () => markRow());
$("#zoom-reset").addEventListener("click", () => markRow());
$("#back").addEventListener("click", backToRow);
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || !foundRow) return;
  if (event.target === frame) backToRow();
  else markRow();
});

class Table {
  limit = FIRST_ROWS;
  sorted = false; // by the reader
  stop = null; // Tab stops at one row, and the arrow keys lead to the others

  constructor(section) {
    this.section = section;
    this.body = section.querySelector("tbody");
    this.filter = section.querySelector("input");
    this.more = section.querySelector(".more");
    this.rows = [...this.body.rows];
    for (const heading of section.querySelectorAll("th")) {
      heading.addEventListener("click", () => this.sortBy(heading));
    }
    this.filter.addEventListener("input", () => this.list());
    this.more.addEventListener("click", () => this.unfold());
    this.body.addEventListener("click", (event) => this.choose(event.target.closest("tr")));
    this.body.addEventListener("keydown", (event) => this.press(event));
    this.list();
    section.querySelector("table").classList.remove("brief");
  }

  // Takes a newer section's rows, and keeps the reader's order, filter, mark and focus.
  take(section) {
    const twinOf = (old) => this.rows.find((row) => markOf(row) === markOf(old));
    const focused = this.body.contains(document.activeElement) && document.activeElement;
    const wasFound = this.rows.includes(foundRow);
    this.rows = [...section.querySelector("tbody").rows];
    for (const part of ["tfoot", "p"]) this.section.querySelector(part)?.replaceWith(section.querySelector(part));
    if (this.sorted) this.sort();
    this.list();
    if (wasFound) foundRow = twinOf(foundRow);
    if (focused && twinOf(focused)) {
      this.stopAt(twinOf(focused));
      this.stop.focus({ preventScroll: true });
    }
  }

  // Lists the rows that pass the filter, and accounts for those that cannot be seen.
  list() {
    const wanted = this.filter.value.trim().toLowerCase();
    const named = (cell) => cell.textContent.toLowerCase().includes(wanted);
    const passing = new Set(this.rows.filter((row) => !wanted || [...row.querySelectorAll(".name")].some(named)));
    const folded = [...passing].slice(this.limit);
    this.body.replaceChildren();
    for (const row of passing) {
      row.classList.toggle("folded", this.body.childElementCount >= this.limit);
      this.body.append(row);
    }
    this.subtotal(".rest", folded, "more");
    this.subtotal(".filtered", this.rows.filter((row) => !passing.has(row)), "filtered out");
    this.more.hidden = !folded.length;
    this.more.textContent = `Show ${Math.min(folded.length, MORE_ROWS).toLocaleString("en")} more`;
    const none = `No row has a node named “${this.filter.value.trim()}”.`;
    this.section.querySelector(".none").textContent = passing.size || !wanted ? "" : none;
    this.stopAt(this.body.rows[0]);
  }

  // A table with a sum has a line for the rows that are out of sight, so that what is seen adds up.
  subtotal(selector, rows, words) {
    const line = this.section.querySelector(`tfoot ${selector}`);
    if (!line) return;
    const sum = rows.reduce((total, row) => total + Number(row.lastChild.dataset.value), 0);
    line.hidden = !rows.length;
    line.firstChild.textContent = `${rows.length.toLocaleString("en")} ${words}`;
    line.lastChild.textContent = formatRate(sum);
    line.lastChild.dataset.value = sum;
  }

  unfold() {
    const next = this.body.rows[this.limit];
    this.limit += MORE_ROWS;
    this.list();
    this.stopAt(next);
    next.focus();
  }

  sortBy(heading) {
    const before = heading.getAttribute("aria-sort");
    const ascending = before ? before === "descending" : !heading.classList.contains("number");
    this.section.querySelector("[aria-sort]").removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    this.sorted = true;
    this.sort();
    this.list();
  }

  sort() {
    const heading = this.section.querySelector("[aria-sort]");
    const numeric = heading.classList.contains("number");
    const sign = heading.getAttribute("aria-sort") === "ascending" ? 1 : -1;
    const keyed = this.rows.map((row) => {
      const cell = row.cells[heading.cellIndex];
      return [numeric ? Number(cell.dataset.value) : cell.textContent, row];
    });
    keyed.sort(([a], [b]) => sign * (numeric ? a - b : alphabet.compare(a, b)));
    this.rows = keyed.map(([, row]) => row);
  }

  stopAt(row) {
    this.stop?.setAttribute("tabindex", -1);
    this.stop = row;
    this.stop?.setAttribute("tabindex", 0);
  }

  choose(row) {
    this.stopAt(row);
    if (row === foundRow) markRow();
    else find(row);
  }

  press(event) {
    const order = [...this.body.rows].slice(0, this.limit);
    const at = order.indexOf(event.target);
    const next = { ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: order.length - 1 }[event.key];
    if (event.key === "Enter" || event.key === " ") this.choose(event.target);
    else if (order[next]) {
      this.stopAt(order[next]);
      this.stop.focus();
    } else return;
    event.preventDefault();
  }
}
