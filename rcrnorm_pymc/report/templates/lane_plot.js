// Draw one gene or set by group, as an SVG image like the report's other figures. Sizes are in points.
function lanePlot({ lanes, flagged, steps, style, withoutIntervals }, row, column) {
  const WIDTH = 576, LEFT = 64, RIGHT = 566, TOP = 30, BOTTOM = 250, LETTER = 5.4, MOST_NAMED_GROUPS = 30;
  const isGene = row.kind === "gene";
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const background = add(svg, "rect", { width: WIDTH, fill: "#fff" });

  const shortened = (words, most) => ([...words].length > most ? `${[...words].slice(0, most - 1).join("")}…` : words);
  const line = (x1, y1, x2, y2, stroke = "#000", more = {}) => add(svg, "line", { x1, y1, x2, y2, stroke, "stroke-width": 0.8, ...more });
  const dot = (cx, cy, stroke, isHollow, r = 2.8) => add(svg, "circle", { cx, cy, r, stroke, fill: isHollow ? "#fff" : stroke });
  const OUTLINES = { x: "m-4.5 -4.5l9 9m0 -9l-9 9", "+": "m-6 0h12m-6 -6v12", s: "m-5 -5h10v10h-10z" };
  const flag = (x, y, marker) => add(svg, "path", { class: "flagged", d: `M${x} ${y}${OUTLINES[marker]}`, stroke: "#000", fill: "none" });
  function write(x, y, words, anchor = "middle", size = 9, turn = 0) {
    const place = { transform: `translate(${x} ${y}) rotate(${turn})`, "text-anchor": anchor, "font-size": size };
    add(svg, "text", place, words.replace(/\p{C}/gu, "")); // An SVG file cannot hold control characters.
  }

  // A scale from the range of some numbers to points, with round numbers for its ticks.
  function scale(numbers, from, to) {
    let [low, high] = [Math.min(...numbers), Math.max(...numbers)];
    const margin = 0.05 * (high - low) || 0.5;
    [low, high] = [low - margin, high + margin];
    return { low, high, at: (number) => from + ((number - low) / (high - low)) * (to - from) };
  }

  function evenTicks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 3));
    const step = [1, 2, 5, 10].map((k) => k * power).find((size) => (high - low) / size <= 8), ticks = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(Number((k * step).toPrecision(10)));
    return ticks;
  }

  function logTicks(low, high) {
    if (high < 10 * low) return evenTicks(low, high);
    const multiples = high > 3000 * low ? [1] : high > 100 * low ? [1, 3] : [1, 2, 5], ticks = [];
    for (let k = Math.floor(Math.log10(low)); 10 ** k <= high; k++) ticks.push(...multiples.map((m) => Number(`${m}e${k}`)));
    return ticks.filter((tick) => low <= tick && tick <= high);
  }

  // Give each point its place and colour, and return the labels of the horizontal axis.
  function placeOnScale(points) {
    const x = scale(points.map((point) => column.numbers[point.k]), LEFT, RIGHT);
    for (const point of points) Object.assign(point, { x: x.at(column.numbers[point.k]), color: style.colors[0] });
    return evenTicks(x.low, x.high).map((tick) => [x.at(tick), String(tick)]);
  }

  function placeInGroups(points, y) {
    const width = (RIGHT - LEFT) / column.groups.length;
    const labels = column.groups.map((group, g) => {
      const members = points.filter((point) => column.codes[point.k] === g), left = LEFT + width * g;
      members.forEach((point, m) => {
        point.x = left + width * (0.15 + (0.7 * (m + 0.5)) / members.length);
        point.color = style.colors[g % style.colors.length];
      });
      const heights = members.map((point) => y(point.value)).sort((a, b) => a - b), middle = (heights.length - 1) / 2;
      const median = (heights[Math.floor(middle)] + heights[Math.ceil(middle)]) / 2;
      line(left + 0.1 * width, median, left + 0.9 * width, median);
      return [left + width / 2, `${shortened(group, 26)} (${members.length})`];
    });
    return labels.length > MOST_NAMED_GROUPS ? [] : labels;
  }

  // Values are in log2. A gene's are shown as counts, on a logarithmic axis.
  const asCount = (count) => (count < 0.1 ? "under 0.1" : count < 100 ? count.toPrecision(count < 1 ? 2 : 3) : Math.round(count).toLocaleString("en"));
  const shown = (value) => (isGene ? asCount(2 ** value) : value.toFixed(2));
  const drawn = (value) => (isGene ? Math.max(value, Math.log2(style.leastCount)) : value);
  const points = lanes
    .map((lane, k) => ({ lane, k, value: row.values[k] / steps, reach: withoutIntervals ? 0 : (1.96 * row.sd[k]) / steps, isFaint: row.faint[k] === "1" }))
    .filter((point) => column.numbers?.[point.k] !== null);
  const heights = scale(points.flatMap(({ value, reach }) => [drawn(value - reach), drawn(value + reach)]), BOTTOM, TOP);
  const y = (value) => heights.at(drawn(value));

  for (const tick of isGene ? logTicks(2 ** heights.low, 2 ** heights.high) : evenTicks(heights.low, heights.high)) {
    const at = heights.at(isGene ? Math.log2(tick) : tick);
    line(LEFT - 3, at, LEFT, at);
    write(LEFT - 5, at + 3, String(tick), "end");
  }
  const labels = column.numbers ? placeOnScale(points) : placeInGroups(points, y);
  const longest = LETTER * Math.max(0, ...labels.map(([, label]) => label.length));
  const isSlanted = longest * labels.length > RIGHT - LEFT, below = BOTTOM + 32 + (isSlanted ? 0.85 * longest : 0);
  for (const [x, label] of labels) {
    line(x, BOTTOM, x, BOTTOM + 3);
    write(x, BOTTOM + 14, label, isSlanted ? "end" : "middle", 9, isSlanted ? -60 : 0);
  }
  line(LEFT, TOP, LEFT, BOTTOM);
  line(LEFT, BOTTOM, RIGHT, BOTTOM);
  write((LEFT + RIGHT) / 2, 18, shortened(row.name, 70), "middle", 12);
  write((LEFT + RIGHT) / 2, below, column.numbers ? column.name : `${column.name} (number of lanes)`, "middle", 10);
  write(13, (TOP + BOTTOM) / 2, style.units[row.kind], "middle", 10, -90);

  const spots = points.map(({ lane, k, value, reach, isFaint, x, color }) => {
    if (!withoutIntervals) line(x, y(value - reach), x, y(value + reach), color, { class: "interval", opacity: 0.55 });
    dot(x, y(value), color, isFaint, points.length < 200 ? 2.8 : 1.3).setAttribute("class", isFaint ? "lane faint" : "lane");
    if (flagged[k]) flag(x, y(value), style.flags[flagged[k]][0]);
    const remarks = [isFaint && style.hollow, flagged[k]].filter(Boolean).map((remark) => `, ${remark}`).join("");
    const interval = withoutIntervals ? "" : ` (${shown(value - reach)} to ${shown(value + reach)})`;
    return [x, y(value), `${lane}: ${shown(value)}${interval}${remarks}`];
  });

  const keys = [
    [!withoutIntervals, "95% interval", (x, y) => line(x, y - 5, x, y + 5, "#777")],
    [!column.numbers, "median", (x, y) => line(x - 6, y, x + 6, y)],
    [points.some((point) => point.isFaint), style.hollow, (x, y) => dot(x, y, "#777", true)],
    ...Object.entries(style.flags).map(([reason, [marker, words]]) => [
      points.some((point) => flagged[point.k] === reason), words, (x, y) => flag(x, y, marker).removeAttribute("class"),
    ]),
  ];
  let [keyAt, keyLine] = [LEFT, below + 17];
  for (const [, words, mark] of keys.filter(([isUsed]) => isUsed)) {
    const room = 32 + 4.6 * words.length;
    if (keyAt + room > WIDTH) [keyAt, keyLine] = [LEFT, keyLine + 15];
    mark(keyAt, keyLine);
    write(keyAt + 10, keyLine + 3, words, "start", 8);
    keyAt += room;
  }
  if (withoutIntervals) write(LEFT - 6, (keyLine += 15) + 3, withoutIntervals, "start", 8);

  const height = Math.ceil(keyLine + 13), pixels = (size) => Math.round((size * 300) / 72);
  background.setAttribute("height", height);
  const whole = { width: pixels(WIDTH), height: pixels(height), viewBox: `0 0 ${WIDTH} ${height}`, "font-family": "DejaVu Sans, Verdana, sans-serif" };
  for (const [name, value] of Object.entries(whole)) svg.setAttribute(name, value);
  const source = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg))}`;
  return { source, width: WIDTH, height, panels: [{ points: spots.sort((a, b) => a[0] - b[0]) }] };
}
