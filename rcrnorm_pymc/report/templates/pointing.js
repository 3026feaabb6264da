// Name the point nearest to the pointer. Without JavaScript, the browser shows the same titles after a pause.
(() => {
  const REACH = 14; // Pixels.
  const tip = document.getElementById("tip");

  function nearest(svg, event) {
    const scale = svg.getScreenCTM();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(scale.inverse());
    let best = null, least = REACH / scale.a;
    for (const spot of svg.querySelectorAll("circle")) {
      const distance = Math.hypot(spot.cx.baseVal.value - at.x, spot.cy.baseVal.value - at.y);
      if (distance < least) [best, least] = [spot, distance];
    }
    return best;
  }

  function point(event) {
    const svg = event.target.closest?.("svg.points");
    const spot = svg && nearest(svg, event);
    document.querySelector(".pointed")?.classList.remove("pointed");
    tip.hidden = !spot;
    if (!spot) return;
    spot.classList.add("pointed");
    tip.textContent = spot.textContent;
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20)) + scrollX}px`;
    tip.style.top = `${event.clientY + 16 + scrollY}px`;
  }

  document.documentElement.classList.add("scripted");
  for (const kind of ["mousemove", "click"]) document.addEventListener(kind, point);
  addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
})();
