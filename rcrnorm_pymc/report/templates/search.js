// Show the genes or sets whose names were typed. Another name is only ever suggested, and never shown in its place.
function startSearch(data) {
  const MOST_SUGGESTIONS = 12, MOST_EDITS = 2, MOST_SHOWN = 20;
  const [box, by, answer] = ["search-box", "search-by", "search-answer"].map((id) => document.getElementById(id));
  const plain = (name) => name.trim().replace(/\|[\d.]+$/, "").toLowerCase(); // As Counts.find_genes matches names.
  const letters = (name) => plain(name).replace(/[^\p{L}\p{N}]/gu, "");

  // The Levenshtein distance: how many letters must be added, dropped or replaced.
  function edits(a, b) {
    let previous = [...Array(b.length + 1).keys()];
    for (let i = 0; i < a.length; i++) {
      const next = [i + 1];
      for (let j = 0; j < b.length; j++) next.push(Math.min(next[j] + 1, previous[j + 1] + 1, previous[j] + (a[i] !== b[j])));
      previous = next;
    }
    return previous[b.length];
  }

  function similarNames(typed) {
    const wanted = letters(typed), allowed = Math.min(MOST_EDITS, Math.floor(wanted.length / 3));
    const distance = (name) => (name === wanted ? 0 : name.startsWith(wanted) ? 0.3 : name.includes(wanted) ? 0.6 : edits(name, wanted));
    return [...new Set(data.rows.map((row) => row.name))]
      .map((name) => [distance(letters(name)), name])
      .filter(([far]) => wanted && (far < 1 || far <= allowed))
      .sort((a, b) => a[0] - b[0] || a[1].length - b[1].length)
      .slice(0, MOST_SUGGESTIONS)
      .map(([, name]) => name);
  }

  function sayAbsent(typed) {
    const hasSets = data.rows.some((row) => row.kind === "set");
    const emptySet = data.absentSets.find((name) => plain(name) === plain(typed));
    const absent = `${typed} is not on this panel${hasSets ? ", and no gene set has that name" : ""}.`;
    add(answer, "p", {}, emptySet ? `None of the genes of the set ${emptySet} is on this panel.` : absent);
    const similar = similarNames(typed);
    if (!similar.length) return;
    const suggestions = add(answer, "p", { class: "suggestions" }, "These other names are spelled alike: ");
    for (const name of similar) addButton(suggestions, name, () => lookUp(name));
  }

  function addFigure(row, column) {
    const { source, width, height, panels } = lanePlot(data, row, column);
    const name = column === data.columns.at(-1) ? row.name : `${row.name} by ${column.name}`;
    const figure = add(answer, "figure", { "data-name": name, "data-width": width, "data-height": height });
    add(add(figure, "div", { class: "picture" }), "img", { src: source, width: width / 0.72, height: height / 0.72, alt: name });
    const flagged = data.lanes.flatMap((lane, k) => (data.flagged[k] ? [`${lane} (${data.flagged[k]})`] : []));
    const sentences = [
      data.withoutIntervals ? `Each point is a lane. ${data.withoutIntervals}` : "Each point is a lane, with the 95% interval of its measurement.",
      row.housekeeper && "This gene is a housekeeper.",
      row.faint.includes("1") && `It lies at background in ${row.faint.split("1").length - 1} of ${data.lanes.length} lanes, where a value is little more than an upper limit.`,
      flagged.length && `The black marks show ${flagged.length > 6 ? `the ${flagged.length} lanes that the verdict flags` : flagged.join(", ")}.`,
    ];
    add(figure, "figcaption", {}, sentences.filter(Boolean).join(" "));
    allowPointing(figure, () => panels);
    allowSaving(figure);
  }

  // Results are copied from the page's own tables, so the two cannot differ.
  const resultTables = (kind) => [...document.querySelectorAll(`table[data-kind=${kind}]`)].filter((table) => table.dataset.comparison);
  const rowsByName = (table) => new Map([...table.tBodies[0].rows].map((row) => [row.cells[0].textContent, row]));
  const titlesOf = (table) => [...table.tHead.rows[0].cells].map((cell) => cell.cloneNode(true));

  function allowLookingUp(table) {
    for (const { cells: [cell] } of table.tBodies[0].rows) {
      const name = cell.textContent;
      cell.replaceChildren();
      addButton(cell, name, () => lookUp(name, table.dataset.by));
    }
  }

  function addTable(titles, attributes = {}) {
    const table = add(add(answer, "div", { class: "scroll" }), "table", attributes);
    table.createTHead().insertRow().append(...titles);
    for (const title of titles) title.removeAttribute("aria-sort");
    table.createTBody();
    allowSorting(table);
    return table.tBodies[0];
  }

  function addResults({ name, kind }) {
    const bodies = new Map(); // Tests of any difference have other columns than fold changes, and a table of their own.
    for (const table of resultTables(kind)) {
      const found = rowsByName(table).get(name)?.cloneNode(true), titles = titlesOf(table);
      if (!found) continue;
      [titles[0].textContent, found.cells[0].textContent] = ["comparison", table.dataset.comparison];
      if (!bodies.has(titles.length)) bodies.set(titles.length, addTable(titles));
      bodies.get(titles.length).append(found);
    }
  }

  function addMembers({ genes, missing }) {
    const isWeighted = genes.some(([, weight]) => weight !== genes[0][1]);
    const named = add(answer, "p", { class: "suggestions" }, "Its genes on this panel: ");
    for (const [gene, weight] of genes) addButton(named, isWeighted ? `${gene} (weight ${weight})` : gene, () => lookUp(gene));
    if (missing) add(answer, "p", {}, `The panel lacks ${missing}.`);
    for (const table of resultTables("gene")) {
      const rows = rowsByName(table), found = genes.flatMap(([gene]) => rows.get(gene)?.cloneNode(true) ?? []);
      if (!found.length) continue;
      add(answer, "h4", {}, `Its genes: ${table.dataset.comparison}`);
      const body = addTable(titlesOf(table), { "data-kind": "gene", "data-by": table.dataset.by });
      body.append(...found);
      allowLookingUp(body.parentElement);
    }
  }

  // A set may have a gene's name, and then both are shown.
  function rowsNamed(name) {
    const exact = data.rows.filter((row) => row.name.trim() === name);
    return exact.length ? exact : data.rows.filter((row) => plain(row.name) === plain(name));
  }

  // A name may itself hold commas and spaces, so text is split only if it is no name, and not the start of one.
  function namesIn(typed) {
    const isWhole = (words) => rowsNamed(words).length || data.absentSets.some((name) => plain(name) === plain(words));
    const isBegun = (words) => data.rows.some((row) => plain(row.name).startsWith(plain(words)));
    const split = (words, at) => words.split(at).map((part) => part.trim()).filter((part) => part && part !== "and");
    const bySpaces = (words) => (isWhole(words) || isBegun(words) || !split(words, /\s/).some(isWhole) ? [words] : split(words, /\s/));
    return !typed ? [] : isWhole(typed) || isBegun(typed) ? [typed] : [...new Set(split(typed, /[,;]/).flatMap(bySpaces))];
  }

  function search() {
    const names = namesIn(box.value.trim());
    answer.replaceChildren();
    if (names.length > MOST_SHOWN) add(answer, "p", {}, `Only the first ${MOST_SHOWN} of these ${names.length} names are shown.`);
    for (const name of names.slice(0, MOST_SHOWN)) {
      if (!rowsNamed(name).length) sayAbsent(name);
      for (const row of rowsNamed(name)) {
        add(answer, "h3", {}, `${row.name} (${row.kind})`);
        addFigure(row, data.columns[by.selectedIndex]);
        if (row.remark) add(answer, "p", { class: "remark" }, row.remark);
        addResults(row);
        if (row.genes) addMembers(row);
      }
    }
  }

  // A look-up is a step in the browser's history, so that Back returns to the place where the name was pressed.
  const pressed = [];
  function lookUp(name, columnName) {
    const column = data.columns.findIndex((each) => each.name === columnName);
    const asked = { typed: name, column: column < 0 ? by.selectedIndex : column };
    history.replaceState({ typed: box.value, column: by.selectedIndex, place: pressed.push(document.activeElement) - 1 }, "");
    history.pushState(asked, "", "#search");
    restore(asked);
  }

  function restore({ typed, column, place }) {
    [box.value, by.selectedIndex] = [typed, column];
    search();
    const button = pressed[place]?.matches("tbody button") && pressed[place].isConnected ? pressed[place] : null;
    (button ?? box).focus({ preventScroll: true });
    (button ?? document.getElementById("search")).scrollIntoView({ block: button ? "center" : "start" });
  }

  for (const name of new Set(data.rows.map((row) => row.name))) add(document.getElementById("search-names"), "option", { value: name });
  for (const column of data.columns) add(by, "option", {}, column.name);
  box.addEventListener("input", search);
  by.addEventListener("change", search);
  document.querySelectorAll("table[data-kind]").forEach(allowLookingUp);
  // The browser first returns to its old scroll position, which a longer or shorter answer has put out of date.
  addEventListener("popstate", ({ state }) => state && setTimeout(restore, 0, state));
}
