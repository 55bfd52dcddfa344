// Sorting and filtering the tables, and finding a row's link or host in the picture.

const alphabet = new Intl.Collator(undefined, { numeric: true });
let foundRow = null;

// Marks a row and what it stands for, and has their names shown. Without a row, clears the mark.
function find(row = null) {
  for (const element of [foundRow, $("#network .found")]) element?.classList.remove("found");
  foundRow = row;
  const mark = row && (links[row.dataset.link] ?? nodes[row.dataset.host]);
  const ends = row ? (mark.dataset.ends ?? mark.dataset.node).split(" ") : [];
  for (const label of nameLabels) label.wanted = ends.includes(label.element.dataset.name);
  if (!row) return look();
  row.classList.add("found");
  mark.classList.add("found");
  lookAt(mark);
  frame.focus({ preventScroll: true });
  frame.scrollIntoView({ block: "nearest" });
}

picture.addEventListener("click", () => find());
chooser.addEventListener("change", () => find());
$("#zoom-reset").addEventListener("click", () => find());
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || !foundRow) return;
  if (event.target === frame) foundRow.focus(); // back to where the reader was
  find();
});

function enliven(section) {
  const body = section.querySelector("tbody");
  const filter = section.querySelector("input");
  let rows = [...body.rows];
  let stop = null; // Tab stops at one row, and the arrow keys lead to the others

  function stopAt(row) {
    stop?.setAttribute("tabindex", -1);
    stop = row;
    stop?.setAttribute("tabindex", 0);
  }

  // Lists the rows that pass the filter, from the top.
  function list() {
    const wanted = filter.value.toLowerCase();
    const named = (cell) => cell.textContent.toLowerCase().includes(wanted);
    body.replaceChildren();
    for (const row of rows) if ([...row.querySelectorAll(".name")].some(named)) body.append(row);
    section.querySelector(".scroll").scrollTop = 0;
    stopAt(body.rows[0]);
  }

  function choose(row) {
    stopAt(row);
    find(row === foundRow ? null : row);
  }

  section.querySelectorAll("th").forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const numeric = heading.classList.contains("number");
      const before = heading.getAttribute("aria-sort");
      const ascending = before ? before === "descending" : !numeric;
      const keyed = rows.map((row) => {
        const cell = row.cells[column];
        return [numeric ? Number(cell.dataset.value) : cell.textContent, row];
      });
      keyed.sort(([a], [b]) => (ascending ? 1 : -1) * (numeric ? a - b : alphabet.compare(a, b)));
      rows = keyed.map(([, row]) => row);
      section.querySelector("[aria-sort]").removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      list();
    });
  });

  filter.addEventListener("input", list);
  section.querySelector(".more")?.addEventListener("click", (event) => {
    section.querySelector(".brief").classList.remove("brief");
    event.target.remove();
  });
  body.addEventListener("click", (event) => choose(event.target.closest("tr")));
  body.addEventListener("keydown", (event) => {
    const order = [...body.rows].filter((row) => row.offsetParent); // those on display
    const at = order.indexOf(event.target);
    const next = { ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: order.length - 1 }[event.key];
    if (event.key === "Enter" || event.key === " ") choose(event.target);
    else if (order[next]) {
      stopAt(order[next]);
      stop.focus();
    } else return;
    event.preventDefault();
  });
  stopAt(rows[0]);
}

for (const table of all("table")) enliven(table.closest("section"));
