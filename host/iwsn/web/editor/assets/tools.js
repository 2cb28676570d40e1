// The tools, and what a click on the map does with each.
"use strict";

const tools = (() => {
  const CLOSING_PX = 7;
  const BY_CORNERS = "Click each corner, and the last one again to finish.";
  // Each icon is a path in a box of 16 by 16.
  const TOOLS = {
    select: { title: "Select", key: "v", icon: "M4 2v11l3-3 2 4 2-1-2-4h4z" },
    kill: { title: "Kill a head", key: "x", icon: "M3 3l10 10M13 3L3 13", hint: "Click a head or a gateway to see how the network does without it. Nothing is changed." },
    sensor: { group: "Place", title: "Sensor", key: "s", role: "sensor", icon: "M5 8a3 3 0 1 0 6 0a3 3 0 1 0-6 0", hint: "Click where each sensor is." },
    gateway: { title: "Gateway", key: "g", role: "gateway", icon: "M3 3h10v10H3z", hint: "Click where a gateway can be wired to the computer." },
    head: { title: "Head", key: "h", role: "head", icon: "M4 4h8v8H4z", hint: "Click to add a head. Plan places them for you." },
    mount: { title: "Mounting point", key: "m", role: "mount", icon: "M4 4h8v8H4z", hint: "Click each pole or bracket. Once there are any, heads go only on those." },
    wall: { group: "Draw", title: "Wall", key: "w", kind: "obstacles", form: "line", icon: "M2 13V4h12", hint: BY_CORNERS },
    tank: { title: "Tank", key: "t", kind: "obstacles", form: "circle", icon: "M2 8a6 6 0 1 0 12 0a6 6 0 1 0-12 0", hint: "Click the tank's centre, and then its rim." },
    building: { title: "Solid block", key: "o", kind: "obstacles", form: "polygon", icon: "M2 4h12v9H2zM2 13L11 4M7 13l7-7", hint: BY_CORNERS },
    keepOut: { title: "Keep-out", key: "k", kind: "keep_out", form: "polygon", icon: "M8 2l6 12H2zM8 7v3", hint: `No head will go inside it. ${BY_CORNERS}` },
    boundary: { title: "Boundary", key: "b", kind: "boundary", form: "polygon", icon: "M2 3l11-1 1 11-11 1z", hint: `Heads will stay inside it. ${BY_CORNERS}` },
    scale: { group: "Picture", title: "Scale", key: "c", form: "line", icon: "M2 5v6M14 5v6M2 8h12", hint: "Click two points of the picture whose distance you know. Far apart is best." },
    shift: { title: "Move picture", key: "u", icon: "M8 2v12M2 8h12M6 4l2-2 2 2M6 12l2 2 2-2", hint: "Drag the picture until it lies right under the nodes." },
  };
  let current = "select";
  let corners = [];

  function isUsable(name) {
    if (name === "scale" || name === "shift") return Boolean(state.picture) && !state.search;
    return name === "select" || (!state.search && (name !== "kill" || state.hasPlan));
  }

  function use(name) {
    if (!isUsable(name)) return;
    [current, corners] = [name, []];
    if (name !== "select" && name !== "kill") selection.choose(null);
    selection.show();
    show();
  }

  function show() {
    if (!isUsable(current)) [current, corners] = ["select", []];
    for (const [name, { control }] of Object.entries(TOOLS)) {
      control.setAttribute("aria-pressed", name === current);
      control.disabled = !isUsable(name);
    }
    byId("map").classList.toggle("placing", Boolean(TOOLS[current].role || TOOLS[current].form));
    byId("material-choice").hidden = TOOLS[current].kind !== "obstacles";
    byId("finish").hidden = !canFinish();
    showHint();
  }

  function showHint() {
    let text = TOOLS[current].hint ?? "Click a node or a shape to edit it, and drag a node to move it. Drag the ground to pan, and scroll to zoom.";
    if (current === "select" && !nodes.length && !state.picture && !state.hasDrawing) text = "Drop a picture or a PDF of the plant here, or choose Sensor and click on the map.";
    if (current === "sensor" && state.tags.length) text = `Click where ${state.tags[0][0]} is. ${state.tags[0][1]}`;
    if (state.search) text = state.isWarming ? "Loading the solver. The first time, that takes a minute." : `${state.search.status}\u2026`;
    byId("hint").textContent = text;
  }

  const canFinish = () => Boolean(TOOLS[current].kind) && corners.length >= (TOOLS[current].form === "polygon" ? 3 : 2);

  function finish() {
    const { kind, form } = TOOLS[current];
    if (canFinish()) server.edit("draw", { kind, form, corners: corners.map(toPair), material: byId("material").value });
    cancelSketch();
  }

  function cancelSketch() {
    const had = corners.length > 0;
    corners = [];
    overlay.drawSketch(null, []);
    show();
    return had;
  }

  async function addCorner(point) {
    const { form } = TOOLS[current];
    const isOn = (corner) => corner && dragging.distance(viewport.onScreen(corner), point) < CLOSING_PX;
    if (isOn(corners.at(-1)) || (form === "polygon" && isOn(corners[0]))) return canFinish() && finish();
    corners.push(viewport.onGround(point));
    overlay.drawSketch(form, corners);
    show();
    if (corners.length < 2) return;
    if (form === "circle") finish();
    if (current !== "scale") return;
    const isScaled = await dialogs.scale(...corners);
    cancelSketch();
    if (isScaled) use(sensors.length ? "select" : "sensor");
    if (isScaled) fitAll();
  }

  async function place(role, point) {
    const hadTags = role === "sensor" && state.tags.length;
    const before = new Set(nodes.map((node) => `${node.role} ${node.id}`));
    await server.edit("add", { role, at: toPair(viewport.onGround(point)), snap: dragging.snap() });
    if (!hadTags) selection.choose(nodes.findLast((node) => node.role === role && !before.has(`${role} ${node.id}`)));
  }

  viewport.handlers.click = (point) => {
    const { role, form } = TOOLS[current];
    if (role) return place(role, point);
    if (form) return addCorner(point);
    const shape = current === "select" ? dragging.shapeAt(point) : -1;
    selection.choose(map.nodeAt(point) ?? (shape < 0 ? null : { shape }));
  };

  viewport.handlers.press = (point) => {
    byId("map").classList.remove("by-keys");
    if (state.search || TOOLS[current].form || current === "kill") return null;
    if (current === "shift") return dragging.ofPicture(point);
    const node = map.nodeAt(point);
    return node ? dragging.ofNode(node, point) : dragging.ofShape(point);
  };
  viewport.handlers.arrow = dragging.nudge;

  // The shape in the making follows the pointer, or the cross.
  function follow(point) {
    if (corners.length) overlay.drawSketch(TOOLS[current].form, [...corners, viewport.onGround(point)], corners);
  }
  byId("map").addEventListener("pointermove", (event) => {
    follow(viewport.pointOf(event));
    if (!event.buttons) byId("map").classList.toggle("over", current === "select" && Boolean(map.nodeAt(viewport.pointOf(event))));
  });
  byId("map").addEventListener("keyup", () => follow(viewport.middle()));

  for (const [name, tool] of Object.entries(TOOLS)) {
    tool.control = button([tool.title], () => use(name), tool.role ?? "");
    tool.control.id = `tool-${name}`;
    tool.control.setAttribute("aria-keyshortcuts", tool.key);
    tool.control.append(Object.assign(element("kbd", tool.key.toUpperCase()), { ariaHidden: "true" }));
    const icon = map.add(tool.control, "svg", { viewBox: "0 0 16 16", "aria-hidden": "true" });
    map.add(icon, "path", { d: tool.icon });
    tool.control.prepend(icon);
    byId("tools").append(...(tool.group ? [element("h2", tool.group)] : []), tool.control);
  }
  byId("material").append(...materialOptions());
  byId("material").value = "Concrete";
  byId("finish").onclick = finish;

  const withKey = (key) => Object.keys(TOOLS).find((name) => TOOLS[name].key === key);
  return { use, show, showHint, withKey, cancelSketch, current: () => current, isSketching: () => corners.length > 0 };
})();
