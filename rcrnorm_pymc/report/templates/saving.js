// Copy a figure, or save it as a PNG of 300 dots per inch or as an SVG.
function allowSaving(figure) {
  const DPI = 300, POINTS_PER_INCH = 72, PNG_HEADER_BYTES = 33;
  // A PNG's chunk "pHYs" for 300 dpi, with its checksum. Without it, programs take the picture for one of 72 or 96 dpi.
  const RESOLUTION = [0, 0, 0, 9, 112, 72, 89, 115, 0, 0, 46, 35, 0, 0, 46, 35, 1, 120, 165, 63, 118];
  const image = figure.querySelector("img"), { name, width, height } = figure.dataset;

  async function asPng() {
    await image.decode();
    const canvas = document.createElement("canvas");
    [canvas.width, canvas.height] = [width, height].map((points) => Math.round((points * DPI) / POINTS_PER_INCH));
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    const png = await new Promise((resolve) => canvas.toBlob(resolve, "image/png"));
    const parts = [png.slice(0, PNG_HEADER_BYTES), new Uint8Array(RESOLUTION), png.slice(PNG_HEADER_BYTES)];
    return new Blob(parts, { type: "image/png" });
  }

  async function asSvg() {
    const svg = await (await fetch(image.src)).text(); // The source is the picture itself, so this needs no network.
    const inPoints = svg.replace(/width="[^"]*" height="[^"]*"/, `width="${width}pt" height="${height}pt"`);
    return new Blob([inPoints], { type: "image/svg+xml" });
  }

  function save(blob, extension) {
    const link = document.createElement("a");
    link.download = `${name.replace(/[^\p{L}\p{N}+-]+/gu, "_").replace(/^_|_$/g, "").slice(0, 120)}.${extension}`;
    link.href = URL.createObjectURL(blob);
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    return `Saved as ${link.download}.`;
  }

  async function copy() {
    await navigator.clipboard.write([new ClipboardItem({ "image/png": asPng() })]);
    return "Copied.";
  }

  const actions = add(figure, "div", { class: "actions" });
  const run = (action) => async () => {
    status.textContent = await action().catch(() => "This browser did not allow that. Right-click the picture instead.");
  };
  addButton(actions, "Copy", run(copy));
  addButton(actions, "Save PNG", run(async () => save(await asPng(), "png")));
  addButton(actions, "Save SVG", run(async () => save(await asSvg(), "svg")));
  const status = add(actions, "span", { role: "status" });
}
