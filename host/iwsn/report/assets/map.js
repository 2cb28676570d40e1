// The map: drawing, zooming and picking. Names only ever go into the page as text.
"use strict";

const byId = (id) => document.getElementById(id);
const plan = JSON.parse(byId("plan").textContent);
const nodes = plan.nodes.map(([id, role, x, y, , place]) => ({ id, role, x, y: -y, place }));
nodes.forEach((node, n) => (node.choices = plan.nodes[n][4].map((choice) => nodes[choice])));
const GRADES = ["strong", "fair", "marginal", "bad"];
// A link that was measured has its figures.
const links = nodes
  .flatMap((node) => node.choices.map((choice, rank) => ({ node, choice, rank })))
  .map((link, n) => ({ ...link, grade: GRADES[plan.grades[n]], figures: plan.figures[n] }));
const named = new Map(nodes.map((node) => [node.id, node]));
const sensors = nodes.filter((node) => node.role === "sensor");
const heads = nodes.filter((node) => node.role === "head");

const map = (() => {
  const svg = byId("map");
  const view = { x: 0, y: 0, scale: 1 };
  const MOST_LABELS = 200;
  const CAPITAL_HEIGHT = 14.5; // of the 20px font that the drawing's texts have
  let onPick = () => {};

  function add(parent, name, attributes, text) {
    const element = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    if (text !== undefined) element.textContent = text;
    return parent.appendChild(element);
  }

  const dotPath = (list) => list.map((node) => `M${node.x} ${node.y}h0`).join("");
  const linePath = (lines) => lines.map((line) => "M" + line.map(([x, y]) => `${x} ${-y}`).join("L")).join("");
  const drawDots = (id, list) => byId(id).setAttribute("d", dotPath(list));
  const linkPath = (pairs) => pairs.map(([a, b]) => `M${a.x} ${a.y}L${b.x} ${b.y}`).join("");
  const drawLinks = (id, pairs) => byId(id).setAttribute("d", linkPath(pairs));
  const ends = ({ node, choice }) => [node, choice];
  const badLinks = links.filter((link) => link.grade === "bad");
  let headInUse = (node) => node.choices[0];

  function drawQuality() {
    const groups = new Map();
    for (const link of byId("show-quality").checked ? links : []) {
      if (link.rank === 0 && headInUse(link.node) !== link.choice) continue;
      const style = [link.node.role, link.grade, link.figures ? "measured" : "assumed", link.rank ? "redundant" : ""];
      const key = style.join(" ");
      (groups.get(key) ?? groups.set(key, []).get(key)).push(ends(link));
    }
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

  function drawGround() {
    if (plan.floor) {
      const [x0, y0, x1, y1] = plan.floor.bounds;
      const box = { x: x0, y: -y1, width: x1 - x0, height: y1 - y0 };
      add(byId("ground"), "image", { href: plan.floor.source, preserveAspectRatio: "none", opacity: 0.6, ...box });
    }
    if (plan.drawing) {
      add(byId("ground"), "path", { d: linePath(plan.drawing.lines), id: "drawing" });
      for (const [text, x, y, height, angle] of plan.drawing.labels) {
        // Browsers have a least font size, so the text is scaled down from a usual one.
        const transform = `translate(${x} ${-y}) rotate(${-angle}) scale(${height / CAPITAL_HEIGHT})`;
        add(byId("ground"), "text", { transform }, text);
      }
    }
    for (const { kind, name, area, lines } of plan.shapes) {
      const d = linePath(lines);
      add(add(byId("ground"), "path", { d, class: `shape ${kind} ${area ? "area" : ""}` }), "title", {}, name);
    }
  }

  const onScreen = (node) => [node.x * view.scale + view.x, node.y * view.scale + view.y];

  function render() {
    const { width, height } = svg.getBoundingClientRect();
    const visible = nodes.filter((node) => {
      const [x, y] = onScreen(node);
      return x > 0 && x < width && y > 0 && y < height;
    });
    byId("world").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.scale})`);
    svg.style.setProperty("--size", Math.max(0.2, Math.min(1, 18 / Math.sqrt(visible.length + 1))));
    const labelled = [visible, visible.filter((n) => n.role !== "sensor"), visible.filter((n) => n.role === "gateway")];
    byId("labels").replaceChildren();
    // Gateways come first and sensors last, so a label gives way to a more important one.
    const taken = [];
    for (const node of labelled.find((list) => list.length <= MOST_LABELS) ?? []) {
      const [x, y] = onScreen(node);
      const end = x + 7 * node.id.length;
      if (taken.some(([x0, x1, y0]) => x < x1 && end > x0 && Math.abs(y - y0) < 11)) continue;
      taken.push([x, end, y]);
      add(byId("labels"), "text", { x: x + 7, y: y - 6, class: node.role }, node.id);
    }
    for (const { node, choice } of badLinks.slice(0, MOST_LABELS)) {
      const [x, y] = onScreen({ x: (node.x + choice.x) / 2, y: (node.y + choice.y) / 2 });
      add(byId("labels"), "path", { d: `M${x - 5} ${y - 5}l10 10m-10 0l10 -10`, class: "cross bad" });
    }
    const power = 10 ** Math.floor(Math.log10(140 / view.scale));
    const metres = power * [5, 2, 1].find((step) => step * power * view.scale <= 141);
    byId("scale").style.width = `${metres * view.scale}px`;
    byId("scale").textContent = `${Number(metres.toPrecision(1))} m`;
  }

  function fit(list = nodes) {
    const { width, height } = svg.getBoundingClientRect();
    const span = (axis) =>
      list.reduce(([low, high], n) => [Math.min(low, n[axis]), Math.max(high, n[axis])], [Infinity, -Infinity]);
    const [[x0, x1], [y0, y1]] = [span("x"), span("y")];
    view.scale = Math.min((width * 0.85) / (x1 - x0 + 1), (height * 0.82) / (y1 - y0 + 1));
    view.x = (width - (x0 + x1) * view.scale) / 2;
    view.y = (height - (y0 + y1) * view.scale) / 2;
    render();
  }

  function zoom(factor, x = svg.clientWidth / 2, y = svg.clientHeight / 2) {
    view.x = x - (x - view.x) * factor;
    view.y = y - (y - view.y) * factor;
    view.scale *= factor;
    render();
  }

  function pointOf(event) {
    const { left, top } = svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  function nearest([x, y]) {
    let [best, least] = [null, 14];
    for (const node of nodes) {
      const [nx, ny] = onScreen(node);
      // A head wins over a sensor that is about as near: it is the larger mark.
      const distance = Math.hypot(nx - x, ny - y) - (node.role === "sensor" ? 0 : 3);
      if (distance < least) [best, least] = [node, distance];
    }
    return best;
  }

  let dragged = 0;
  svg.addEventListener("pointerdown", () => (dragged = 0));
  svg.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    dragged += Math.hypot(event.movementX, event.movementY);
    view.x += event.movementX;
    view.y += event.movementY;
    render();
  });
  svg.addEventListener("click", (event) => dragged < 5 && onPick(nearest(pointOf(event)), pointOf(event)));
  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400)), ...pointOf(event));
  });
  byId("zoom-in").onclick = () => zoom(1.6);
  byId("zoom-out").onclick = () => zoom(1 / 1.6);
  byId("fit").onclick = () => fit();

  // When the map's room changes, what was in the middle stays there, and shrinks or grows with it.
  let room = svg.getBoundingClientRect();
  new ResizeObserver(() => {
    const [before, after] = [room, svg.getBoundingClientRect()];
    if (!after.width || !after.height) return;
    room = after;
    view.x += (after.width - before.width) / 2;
    view.y += (after.height - before.height) / 2;
    zoom(Math.min(after.width, after.height) / Math.min(before.width, before.height));
  }).observe(svg);

  const toggle = byId("show-redundant");
  toggle.checked = sensors.length <= 1000;
  toggle.onchange = () => svg.classList.toggle("with-redundant", toggle.checked);
  toggle.onchange();

  const byQuality = byId("show-quality");
  byQuality.checked = links.some((link) => link.figures);
  byQuality.onchange = () => {
    svg.parentNode.classList.toggle("by-quality", byQuality.checked);
    drawQuality();
  };
  byQuality.onchange();

  drawGround();
  drawLinks("bad", badLinks.map(ends));
  drawDots("sensors", sensors);
  for (const [id, list] of [["sensor-redundant", sensors], ["head-redundant", heads]]) {
    drawLinks(id, list.flatMap((node) => node.choices.slice(1).map((choice) => [node, choice])));
  }
  for (const node of nodes.filter((n) => n.role !== "sensor")) {
    add(byId("heads"), "path", { d: dotPath([node]), class: `dot ${node.role}`, "data-id": node.id });
  }
  fit();

  return { drawNetwork, drawLinks, drawDots, fit, onScreen, whenPicked: (handler) => (onPick = handler) };
})();
