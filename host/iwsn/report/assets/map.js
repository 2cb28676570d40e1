// Drawing the map. Names only ever go into the page as text.
"use strict";

const map = (() => {
  const svg = byId("map");
  const MOST_LABELS = 200;
  const MOST_SENSORS_WITH_REDUNDANT = 1000;
  const CAPITAL_HEIGHT = 14.5; // of the 20px font that the drawing's texts have
  const PICK_PX = 14;
  const SCALE_BAR_PX = 140;
  // While the map is only panned, it slides as one sheet, and is laid out again after this pause.
  const LAY_OUT_MS = 200;

  function add(parent, name, attributes, text) {
    const element = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    if (text !== undefined) element.textContent = text;
    return parent.appendChild(element);
  }

  const dotPath = (list) => list.map((node) => `M${node.x} ${node.y}h0`).join("");
  const linePath = (lines) => lines.map((line) => "M" + line.map(([x, y]) => `${x} ${-y}`).join("L")).join("");
  const linkPath = (pairs) => pairs.map(([a, b]) => `M${a.x} ${a.y}L${b.x} ${b.y}`).join("");
  const drawDots = (id, list) => byId(id).setAttribute("d", dotPath(list));
  const drawLinks = (id, pairs) => byId(id).setAttribute("d", linkPath(pairs));
  const ends = ({ node, choice }) => [node, choice];
  let badLinks = [];
  let headInUse = (node) => node.choices[0];

  function drawQuality() {
    const groups = new Map();
    for (const link of byId("show-quality").checked ? links : []) {
      if (link.rank === 0 && headInUse(link.node) !== link.choice) continue;
      const style = [link.node.role, link.grade, link.figures ? "measured" : "assumed", link.rank ? "redundant" : ""];
      const key = style.join(" ");
      (groups.get(key) ?? groups.set(key, []).get(key)).push(ends(link));
    }
    svg.parentNode.classList.toggle("by-quality", byId("show-quality").checked);
    byId("quality").replaceChildren();
    for (const [key, pairs] of groups) add(byId("quality"), "path", { d: linkPath(pairs), class: `link ${key}` });
  }

  // Draw each node's link to the head it uses. Those not on their working head stand out.
  function drawNetwork(headOf) {
    headInUse = headOf;
    drawQuality();
    const used = nodes.map((node) => [node, headOf(node)]).filter(([, head]) => head);
    const planned = used.filter(([node, head]) => head === node.choices[0]);
    drawLinks("sensor-working", planned.filter(([node]) => node.role === "sensor"));
    drawLinks("head-working", planned.filter(([node]) => node.role === "head"));
    drawLinks("moved", used.filter(([node, head]) => head !== node.choices[0]));
  }

  // The picture or the drawing that lies under everything.
  function drawBackdrop({ floor, drawing }) {
    const backdrop = byId("backdrop");
    backdrop.replaceChildren();
    if (floor) {
      add(backdrop, "image", { href: floor.source, preserveAspectRatio: "none", opacity: 0.6 });
      placePicture(floor.bounds);
    }
    if (!drawing) return;
    add(backdrop, "path", { d: linePath(drawing.lines), id: "drawing" });
    for (const [text, x, y, height, angle] of drawing.labels) {
      // Browsers have a least font size, so the text is scaled down from a usual one.
      const transform = `translate(${x} ${-y}) rotate(${-angle}) scale(${height / CAPITAL_HEIGHT})`;
      add(backdrop, "text", { transform }, text);
    }
  }

  function placePicture([x0, y0, x1, y1]) {
    const box = { x: x0, y: -y1, width: x1 - x0, height: y1 - y0 };
    for (const key in box) svg.querySelector("#backdrop image")?.setAttribute(key, box[key]);
  }

  // Draw all that `loadPlan` has given, except the links in use, which are for `drawNetwork`.
  function drawPlan() {
    byId("shapes").replaceChildren();
    for (const { kind, name, area, lines } of plan.shapes) {
      const shape = add(byId("shapes"), "path", { d: linePath(lines), class: `shape ${kind} ${area ? "area" : ""}` });
      add(shape, "title", {}, name);
    }
    badLinks = links.filter((link) => link.grade === "bad");
    drawLinks("bad", badLinks.map(ends));
    drawDots("sensors", sensors);
    for (const [id, list] of [["sensor-redundant", sensors], ["head-redundant", heads]]) {
      drawLinks(id, list.flatMap((node) => node.choices.slice(1).map((choice) => [node, choice])));
    }
    byId("heads").replaceChildren();
    for (const node of nodes.filter(({ role }) => role === "head" || role === "gateway")) {
      add(byId("heads"), "path", { d: dotPath([node]), class: `dot ${node.role}`, "data-id": node.id });
    }
    byId("simulated").hidden = !plan.simulated;
    layOut();
  }

  let laidOut = {}; // the scale, and the place of the origin on the screen
  let layingOut;

  function layOut() {
    laidOut = { scale: viewport.scale(), origin: viewport.onScreen({ x: 0, y: 0 }) };
    byId("sheet").style.transform = "";
    const transform = `translate(${laidOut.origin}) scale(${laidOut.scale})`;
    for (const layer of svg.querySelectorAll(".in-metres")) layer.setAttribute("transform", transform);
    drawLabels();
    drawScaleBar();
  }

  function drawLabels() {
    const { width, height } = viewport.room();
    const visible = nodes.filter((node) => {
      const [x, y] = viewport.onScreen(node);
      return x > 0 && x < width && y > 0 && y < height;
    });
    svg.style.setProperty("--size", Math.max(0.2, Math.min(1, 18 / Math.sqrt(visible.length + 1))).toFixed(1));
    const having = (...roles) => visible.filter(({ role }) => roles.includes(role));
    const lists = [visible, having("gateway", "head"), having("gateway")];
    const labels = byId("labels");
    labels.replaceChildren();
    // Gateways come first and sensors last, so a label gives way to a more important one.
    const taken = [];
    for (const node of lists.find((list) => list.length <= MOST_LABELS) ?? []) {
      const [x, y] = viewport.onScreen(node);
      const end = x + 7 * node.id.length;
      if (taken.some(([x0, x1, y0]) => x < x1 && end > x0 && Math.abs(y - y0) < 11)) continue;
      taken.push([x, end, y]);
      add(labels, "text", { x: x + 7, y: y - 6, class: node.role }, node.id);
    }
    for (const { node, choice } of badLinks.slice(0, MOST_LABELS)) {
      const [x, y] = viewport.onScreen({ x: (node.x + choice.x) / 2, y: (node.y + choice.y) / 2 });
      add(labels, "path", { d: `M${x - 5} ${y - 5}l10 10m-10 0l10 -10`, class: "cross bad" });
    }
  }

  function drawScaleBar() {
    const pixelsPerUnit = viewport.scale() * plan.unit.metres;
    const power = 10 ** Math.floor(Math.log10(SCALE_BAR_PX / pixelsPerUnit));
    const length = power * ([5, 2].find((step) => step * power * pixelsPerUnit <= SCALE_BAR_PX) ?? 1);
    byId("scale").style.width = `${length * pixelsPerUnit}px`;
    byId("scale").textContent = `${Number(length.toPrecision(1))} ${plan.unit.name}`;
  }

  viewport.handlers.change = () => {
    clearTimeout(layingOut);
    if (laidOut.scale !== viewport.scale()) return layOut();
    const [dx, dy] = viewport.onScreen({ x: 0, y: 0 }).map((now, axis) => Math.round(now - laidOut.origin[axis]));
    byId("sheet").style.transform = `translate(${dx}px, ${dy}px)`;
    layingOut = setTimeout(layOut, LAY_OUT_MS);
  };

  // The node under a point of the screen, or null.
  function nodeAt([x, y]) {
    let [best, least] = [null, PICK_PX];
    for (const node of nodes) {
      const [nx, ny] = viewport.onScreen(node);
      // A head wins over a sensor that is about as near: it is the larger mark.
      const distance = Math.hypot(nx - x, ny - y) - (node.role === "head" || node.role === "gateway" ? 3 : 0);
      if (distance < least) [best, least] = [node, distance];
    }
    return best;
  }

  const redundant = byId("show-redundant");
  redundant.checked = sensors.length <= MOST_SENSORS_WITH_REDUNDANT;
  redundant.onchange = () => svg.classList.toggle("with-redundant", redundant.checked);
  redundant.onchange();
  byId("show-quality").checked = links.some((link) => link.figures);
  byId("show-quality").onchange = drawQuality;

  const fit = (places = nodes) => viewport.fit(places);
  const whenPicked = (handler) => (viewport.handlers.click = (point) => handler(nodeAt(point), point));
  byId("fit").onclick = () => fit();

  drawBackdrop(plan);
  fit();
  drawPlan();

  const { onScreen, view, show } = viewport;
  const drawing = { drawPlan, drawBackdrop, placePicture, drawNetwork, drawLinks, drawDots, add, linePath };
  return { ...drawing, fit, onScreen, view, show, nodeAt, whenPicked };
})();
