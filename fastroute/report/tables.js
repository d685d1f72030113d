// The page's tables: they sort, and none is cut off.

const isTooWide = (table) => table.offsetWidth > table.parentElement.clientWidth;

// A table that is too wide first leaves its neighbour's side, and is then stacked.
function fitTables() {
  const tables = document.querySelectorAll("table");
  for (const table of tables) table.classList.remove("stacked");
  for (const pair of document.querySelectorAll(".pair")) {
    pair.classList.remove("single");
    pair.classList.toggle("single", [...pair.querySelectorAll("table")].some(isTooWide));
  }
  for (const table of tables) table.classList.toggle("stacked", isTooWide(table));
}

const alphabet = new Intl.Collator("en", { numeric: true });

// The number that a cell begins with, or that a range such as "0.5 to 1.4" ends with.
const numberIn = (text) => parseFloat(text.split(" to ").pop().replaceAll(",", ""));

// Sort by a heading's column. At first numbers fall and text rises, and then the other way round.
function sortBy(heading) {
  const rows = [...heading.closest("table").tBodies[0].rows];
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const isNumber = (row) => !Number.isNaN(numberIn(text(row)));
  const isNumeric = rows.filter(isNumber).length > rows.length / 2;
  const falls = heading.ariaSort ? heading.ariaSort === "ascending" : isNumeric;
  const sign = falls ? -1 : 1;
  const byText = (a, b) => sign * alphabet.compare(text(a), text(b));
  const byNumber = (a, b) =>
    isNumber(b) - isNumber(a) || sign * (numberIn(text(a)) - numberIn(text(b))) || byText(a, b);
  rows[0].parentElement.append(...rows.sort(isNumeric ? byNumber : byText));
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = falls ? "descending" : "ascending";
}

function onChoice(part, action) {
  part.onclick = action;
  part.onkeydown = (event) => event.key === "Enter" && action();
}

for (const table of document.querySelectorAll("table")) {
  const headings = [...table.tHead.rows[0].cells];
  for (const cell of table.querySelectorAll("td")) {
    cell.dataset.heading = headings[cell.cellIndex].textContent;
  }
  // A table with a blank heading has a different figure in each row.
  if (table.rows.length < 3 || headings.some((heading) => !heading.textContent)) continue;
  for (const heading of headings) {
    heading.tabIndex = 0;
    onChoice(heading, () => sortBy(heading));
  }
}
addEventListener("resize", fitTables);
fitTables();
