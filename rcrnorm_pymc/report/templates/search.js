// Draw any gene or set by group. Names enter the page only as text, never as markup.
(() => {
  const { lanes, steps, rows, columns } = JSON.parse(document.getElementById("search-data").textContent);
  const [box, by, answer] = ["search-box", "search-by", "search-answer"].map((id) => document.getElementById(id));
  const COLORS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777"];
  const WIDTH = 900, HEIGHT = 360, LEFT = 70, RIGHT = 890, TOP = 10, BOTTOM = 300, MOST_NAMED_GROUPS = 24;

  function add(parent, tag, attributes = {}, words = "") {
    const child = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
    child.textContent = words;
    return parent.appendChild(child);
  }

  // A scale from the range of some numbers to pixels, with round numbers for its ticks.
  function scale(numbers, from, to) {
    let [low, high] = [Math.min(...numbers), Math.max(...numbers)];
    const margin = 0.05 * (high - low) || 0.5;
    [low, high] = [low - margin, high + margin];
    const power = 10 ** Math.floor(Math.log10((high - low) / 3));
    const step = [1, 2, 5, 10].map((k) => k * power).find((size) => (high - low) / size <= 8);
    const ticks = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(Number((k * step).toPrecision(10)));
    return { ticks, at: (number) => from + ((number - low) / (high - low)) * (to - from) };
  }

  // Give each point its place and colour, and return the labels of the horizontal axis.
  function place(points, column) {
    if (column.numbers) {
      const x = scale(points.map((point) => column.numbers[point.k]), LEFT, RIGHT);
      for (const point of points) Object.assign(point, { x: x.at(column.numbers[point.k]), color: COLORS[0] });
      return x.ticks.map((tick) => [x.at(tick), String(tick)]);
    }
    const groups = [...new Set(column.groups)].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
    const width = (RIGHT - LEFT) / groups.length;
    groups.forEach((group, g) => {
      const members = points.filter((point) => column.groups[point.k] === group).sort((a, b) => a.value - b.value);
      members.forEach((point, m) => {
        point.x = LEFT + width * (g + 0.15 + (0.7 * (m + 0.5)) / members.length);
        point.color = COLORS[g % COLORS.length];
      });
    });
    return groups.length > MOST_NAMED_GROUPS ? [] : groups.map((group, g) => [LEFT + width * (g + 0.5), group]);
  }

  function draw(row, column) {
    const points = lanes
      .map((lane, k) => ({ lane, k, value: row.values[k] / steps, reach: (1.96 * row.sd[k]) / steps }))
      .filter((point) => column.numbers?.[point.k] !== null);
    const labels = place(points, column);
    const y = scale(points.flatMap((point) => [point.value - point.reach, point.value + point.reach]), BOTTOM, TOP);
    add(answer, "h3", {}, `${row.name} (${row.kind})`);
    const svg = add(answer, "svg", { class: "points", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": row.name });
    for (const tick of y.ticks) {
      add(svg, "line", { x1: LEFT, x2: RIGHT, y1: y.at(tick), y2: y.at(tick), stroke: "#eee" });
      add(svg, "text", { x: LEFT - 6, y: y.at(tick) + 4, "text-anchor": "end" }, String(tick));
    }
    const room = Math.floor((RIGHT - LEFT) / 7 / Math.max(labels.length, 1)); // Letters that fit in a label.
    for (const [x, label] of labels) {
      add(svg, "text", { x, y: BOTTOM + 20, "text-anchor": "middle" }, label.length > room ? `${label.slice(0, room - 1)}…` : label);
    }
    add(svg, "text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 12, "text-anchor": "middle" }, column.name);
    add(svg, "text", { transform: `translate(16 ${(TOP + BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle" }, row.unit);
    for (const { lane, value, reach, x, color } of points) {
      const [low, high] = [value - reach, value + reach];
      add(svg, "line", { class: "interval", x1: x, x2: x, y1: y.at(low), y2: y.at(high), stroke: color });
      const dot = add(svg, "circle", { cx: x, cy: y.at(value), r: points.length < 200 ? 4 : 2, fill: color });
      add(dot, "title", {}, `${lane}: ${value.toFixed(2)} (${low.toFixed(2)} to ${high.toFixed(2)})`);
    }
    for (const sentence of row.about) add(answer, "p", {}, sentence);
  }

  // A set may have a gene's name, so all rows of the best name are shown.
  function search() {
    const typed = box.value.trim(), lower = typed.toLowerCase();
    const tests = [
      (name) => name.trim() === typed,
      (name) => name.trim().toLowerCase() === lower,
      (name) => name.toLowerCase().startsWith(lower),
      (name) => name.toLowerCase().includes(lower),
    ];
    const best = tests.map((test) => rows.find((row) => test(row.name))).find(Boolean);
    answer.replaceChildren();
    if (!typed) return;
    if (!best) return add(answer, "p", {}, `No gene or set has "${typed}" in its name.`);
    for (const row of rows) if (row.name === best.name) draw(row, columns[by.selectedIndex]);
  }

  for (const row of rows) add(document.getElementById("search-names"), "option", { value: row.name });
  for (const column of columns) add(by, "option", {}, column.name);
  box.addEventListener("input", search);
  by.addEventListener("change", search);
})();
