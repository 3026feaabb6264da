// Sort a table by the column whose title is pressed. Cells without a size go last, whichever way it is sorted.
function allowSorting(table) {
  const NUMBER = /^(?:[≥≤] )?(-?[\d,]+\.?\d*(?:e[-+]?\d+)?)%?(?: (?:to|or) .*)?$/; // An interval is sorted by its lower end.
  const inOrder = new Intl.Collator("en", { numeric: true }).compare;
  const titles = [...table.tHead.rows[0].cells], body = table.tBodies[0];

  function sort(column) {
    const sign = titles[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const rows = [...body.rows].map((row) => {
      const cell = row.cells[column], words = cell.textContent;
      const isLast = !words || cell.dataset.sort === "nan";
      return { row, words, isLast, number: Number(cell.dataset.sort ?? words.match(NUMBER)?.[1].replaceAll(",", "")) };
    });
    const isNumeric = rows.every(({ isLast, number }) => isLast || !Number.isNaN(number));
    const order = (a, b) => (a.isLast ? 0 : isNumeric ? a.number - b.number : inOrder(a.words, b.words));
    rows.sort((a, b) => a.isLast - b.isLast || sign * order(a, b));
    body.append(...rows.map(({ row }) => row));
    table.closest(".scroll").scrollTop = 0;
    for (const title of titles) title.removeAttribute("aria-sort");
    titles[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  titles.forEach((title, column) => {
    const words = title.textContent;
    title.replaceChildren();
    addButton(title, words, () => sort(column));
  });
}
