// The start of a report, once the other scripts have been read.

load(JSON.parse($("#data").textContent));
for (const table of all("table")) new Table(table.closest("section"));
