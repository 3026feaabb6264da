// Name the point or cell under the pointer, or the one that the arrow keys have reached. Nothing covers the image,
// so the browser's own menu still copies and saves it. plots/names.py makes the panels, with places in points.
function allowPointing(figure, readPanels) {
  const REACH = 10, RING = 9; // Points.
  const [picture, image] = [".picture", "img"].map((selector) => figure.querySelector(selector));
  const [ring, tip] = ["ring", "tip"].map((id) => document.getElementById(id));
  let rows = null, [row, place] = [0, 0];

  // A panel of points is one row of spots, and a heat map has a row for each of its own.
  function rowsOf({ points, corners, rows, columns, cells }) {
    if (points) return points.length ? [points.map(([x, y, name]) => ({ x, y, name }))] : [];
    const [[left, top], [right, bottom]] = corners;
    const [width, height] = [(right - left) / columns.length, (bottom - top) / rows.length];
    const spot = (r, c) => ({ x: left + (c + 0.5) * width, y: top + (r + 0.5) * height, width, height });
    return rows.map((name, r) => columns.map((column, c) => ({ ...spot(r, c), name: `${name} in ${column}: ${cells[r][c]}` })));
  }
  const spots = () => (rows ??= readPanels().flatMap(rowsOf));

  function show(spot) {
    ring.hidden = tip.hidden = !spot;
    if (!spot) return;
    const box = image.getBoundingClientRect(), scale = box.width / figure.dataset.width;
    const [x, y] = [box.left + scale * spot.x, box.top + scale * spot.y];
    const [width, height] = [scale * (spot.width ?? RING), scale * (spot.height ?? RING)];
    const pixels = (sizes) => Object.fromEntries(Object.entries(sizes).map(([name, size]) => [name, `${size}px`]));
    Object.assign(ring.style, pixels({ left: scrollX + x - width / 2, top: scrollY + y - height / 2, width, height }));
    ring.style.borderRadius = spot.width ? "0" : "50%";
    tip.textContent = spot.name;
    const left = Math.max(0, Math.min(x + 12, document.documentElement.clientWidth - tip.offsetWidth));
    Object.assign(tip.style, pixels({ left: scrollX + left, top: scrollY + y + 16 }));
  }

  function point(event) {
    const box = image.getBoundingClientRect(), scale = box.width / figure.dataset.width;
    const [x, y] = [(event.clientX - box.left) / scale, (event.clientY - box.top) / scale];
    let best = null, least = Infinity;
    spots().forEach((line, r) =>
      line.forEach((spot, p) => {
        const [across, down] = [Math.abs(spot.x - x), Math.abs(spot.y - y)], distance = Math.hypot(across, down);
        const isNear = spot.width ? across <= spot.width / 2 && down <= spot.height / 2 : distance <= REACH;
        if (isNear && distance < least) [best, least, row, place] = [spot, distance, r, p];
      }),
    );
    show(best);
  }

  function step(event) {
    if (event.key === "Escape") return show(null);
    const moves = {
      ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0],
      PageUp: [0, -10], PageDown: [0, 10], Home: [0, -Infinity], End: [0, Infinity],
    };
    if (!(event.key in moves) || event.altKey || event.ctrlKey || event.metaKey || !spots().length) return;
    event.preventDefault();
    const within = (index, list) => Math.max(0, Math.min(index, list.length - 1));
    row = within(row + moves[event.key][0], rows);
    place = within(place + moves[event.key][1], rows[row]);
    show(rows[row][place]);
    tip.scrollIntoView({ block: "nearest" });
    ring.scrollIntoView({ block: "nearest" });
  }

  picture.tabIndex = 0;
  picture.setAttribute("role", "application"); // A screen reader then passes the arrow keys on.
  picture.setAttribute("aria-label", `${image.alt}. The arrow keys go from point to point.`);
  for (const kind of ["mousemove", "click"]) image.addEventListener(kind, point);
  image.addEventListener("mouseleave", () => show(null));
  picture.addEventListener("keydown", step);
  picture.addEventListener("focus", () => picture.matches(":focus-visible") && show(spots()[row]?.[place]));
  picture.addEventListener("blur", () => show(null));
}
