// The node or shape that is chosen: its marks on the map, and its fields in the side panel.
"use strict";

function button(text, onclick, className = "") {
  return Object.assign(element("button", text, className), { onclick });
}

const selection = (() => {
  // A node's role and id, or a shape's number. The nodes themselves are made anew with each answer.
  let chosen = null;

  const node = () => chosen?.role && nodes.find(({ role, id }) => role === chosen.role && id === chosen.id);
  const shape = () => state.shapes[chosen?.shape];

  function choose(next) {
    chosen = next?.role ? nameOf(next) : next;
    show();
    if (chosen) byId("selection").scrollIntoView({ block: "nearest", container: "nearest" });
  }

  function field(id, label, value, onchange, type = "text") {
    const input = Object.assign(document.createElement("input"), { id, type, value: value ?? "", step: "any" });
    input.onchange = () => input.isConnected && onchange(input.value);
    return [Object.assign(element("label", label), { htmlFor: id }), input];
  }

  async function rename(target, name) {
    const before = new Set(nodes.map(({ id }) => id));
    if (!(await server.edit("rename", { ...nameOf(target), name }))) return;
    const renamed = nodes.find(({ role, id }) => role === target.role && (id === name.trim() || !before.has(id)));
    if (chosen?.id === target.id) choose(renamed);
  }

  function nodeFields(target) {
    const typed = state.coordinates[`${target.role} ${target.id}`] ?? [];
    const place = (axis) => (text) => {
      const [x, y, z] = typed.with(axis, text === "" ? null : Number(text));
      server.edit("place", { ...nameOf(target), figures: [x, y], z });
    };
    const describe = (text) => server.edit("describe", { ...nameOf(target), text });
    return [
      ...field("chosen-name", "Name", target.id, (name) => rename(target, name)),
      ...(target.role === "sensor" ? field("chosen-description", "Description", target.description, describe) : []),
      ...state.axes.flatMap((label, axis) => field(`chosen-${"xyz"[axis]}`, label, typed[axis], place(axis), "number")),
    ];
  }

  function nodePanel(target, failure) {
    const isPinned = state.pinned.includes(target.id);
    const pin = Object.assign(button(isPinned ? "Unpin" : "Pin here", togglePin), { id: "pin" });
    const kill = button("Kill it", () => tools.use("kill"));
    const facts = state.hasPlan && target.role !== "mount" ? loadAndHops(target) : [];
    if (target.role === "head" && isPinned) facts.push("pinned, so Plan and Fix it leave it here");
    return [
      element("h2", `${target.role === "mount" ? "mounting point" : target.role} ${target.id}`),
      element("div", nodeFields(target), "fields"),
      element("p", [...(target.role === "head" ? [pin, kill] : []), button("Delete", remove)], "buttons"),
      ...(target.choices.length ? [linksOf(target)] : []),
      element("p", facts.join("; "), "fine"),
      ...(failure?.content ?? []),
    ];
  }

  function shapePanel(target, number) {
    const fields = field("chosen-name", "Name", target.name, (name) => server.edit("rename_shape", { shape: number, name }));
    if (target.kind === "obstacles") {
      const choice = Object.assign(element("select", materialOptions()), { id: "chosen-material" });
      if (!target.material) choice.add(new Option(`Keeps ${Math.round(100 * target.rangeFactor)}% of the range`, ""));
      choice.value = target.material ?? "";
      choice.onchange = () => server.edit("material", { shape: number, material: choice.value });
      fields.push(Object.assign(element("label", "Material"), { htmlFor: choice.id }), choice);
    }
    return [
      element("h2", target.name),
      element("div", fields, "fields"),
      element("p", button("Delete", remove), "buttons"),
      element("p", "Drag a corner to reshape it, or its outline to move it.", "fine"),
    ];
  }

  function show() {
    const [target, outline] = [node(), shape()];
    const canDie = state.hasPlan && (target?.role === "head" || target?.role === "gateway");
    const failure = canDie && tools.current() === "kill" ? failureOf(target) : null;
    map.drawNetwork((other) => firstLive(other, failure && target));
    map.drawDots("troubled", failure?.troubled ?? []);
    map.drawDots("chosen", target && !failure ? [target] : []);
    map.drawLinks("route", (state.hasPlan && target?.role === "sensor" && routeOf(target, null)) || []);
    if (!tools.isSketching()) overlay.drawSketch(outline?.form, outline?.corners.map(fromPair) ?? []);
    let content = outline ? shapePanel(outline, chosen.shape) : [];
    if (target) content = failure?.content ?? nodePanel(target, canDie && !state.faultCount ? failureOf(target) : null);
    keepingFocus(() => byId("selection").replaceChildren(...content));
  }

  // The panel is made anew with each answer, perhaps while the user types in its next field.
  function keepingFocus(redraw) {
    const active = document.activeElement;
    const wasInside = byId("selection").contains(active);
    if (wasInside) active.onchange = null;
    redraw();
    if (wasInside) (byId(active.id) ?? byId("map")).focus({ preventScroll: true });
    if (wasInside) byId(active.id)?.select?.();
  }

  function togglePin() {
    const target = node();
    if (target?.role === "head") server.edit("pin", () => ({ ...nameOf(target), pinned: !state.pinned.includes(target.id) }));
  }

  function remove() {
    if (node()) server.edit("remove", nameOf(node()));
    else if (shape()) server.edit("remove_shape", { shape: chosen.shape });
    choose(null);
  }

  return { node, shape, shapeNumber: () => chosen?.shape, choose, show, togglePin, remove };
})();

function materialOptions() {
  const effect = (kept) => (kept ? `${Math.round(100 * kept)}% of range` : "blocks links");
  return Object.entries(constants.materials).map(([name, kept]) => new Option(`${name}: ${effect(kept)}`, name));
}
