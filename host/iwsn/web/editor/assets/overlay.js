// What the editor draws on the map besides the network: marks, a drag, and a shape in the making.
"use strict";

const overlay = (() => {
  const world = byId("world");
  const layer = (id, className = "") => map.add(world, "path", { id, class: className });
  for (const [id, className] of [["reaching"], ["sound"], ["faulty"], ["chosen"], ["mounts", "dot"], ["mount-holes", "dot"]]) {
    byId("sensor-redundant").before(layer(id, className));
  }
  layer("pins");
  // What follows the pointer is on a sheet of its own, so that the network need not be drawn again.
  const hand = map.add(map.add(byId("sheet"), "g", { id: "hand" }), "g", { class: "in-metres" });
  for (const id of ["range", "ghost-links", "ghost", "sketch", "handles"]) map.add(hand, "path", { id });

  const draw = (id, path = "") => byId(id).setAttribute("d", path);
  const circle = ({ x, y }, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

  function drawMarks() {
    const mounts = nodes.filter(({ role }) => role === "mount");
    map.drawDots("mounts", mounts);
    map.drawDots("mount-holes", mounts);
    map.drawDots("pins", state.pinned.flatMap((id) => named.get(id) ?? []));
    const troubled = new Set([...state.faults.map(({ node }) => node), ...state.troubled]);
    map.drawDots("faulty", [...troubled].flatMap((id) => named.get(id) ?? []));
  }

  // A node in the hand, with lines to the nodes that it is linked with. Null lets go of it.
  function drawGhost(node, place) {
    const range = node?.role === "head" || node?.role === "sensor" ? state.settings.sensor_range * plan.unit.metres : 0;
    byId("ghost").setAttribute("class", `dot ${node?.role ?? ""}`);
    map.drawDots("ghost", node ? [place] : []);
    map.drawLinks("ghost-links", node ? surroundingsOf(node).slice(1).map((other) => [place, other]) : []);
    draw("range", range ? circle(place, range) : "");
  }

  // The corners of a circle are its centre and a point on its rim.
  function drawSketch(form, corners, handles = corners) {
    const [first, second] = corners;
    const line = corners.length ? "M" + corners.map(({ x, y }) => `${x} ${y}`).join("L") : "";
    if (form === "circle") draw("sketch", second ? circle(first, Math.hypot(second.x - first.x, second.y - first.y)) : "");
    else draw("sketch", line && form === "polygon" ? `${line}Z` : line);
    map.drawDots("handles", handles);
  }

  function drawOpenings({ step, places, sound }) {
    const cell = ({ x, y }) => (step ? `M${x - step / 2} ${y - step / 2}h${step}v${step}h${-step}z` : `M${x} ${y}h0`);
    for (const [id, wanted] of [["reaching", false], ["sound", true]]) {
      byId(id).classList.toggle("spots", !step);
      draw(id, places.filter((_, n) => Boolean(sound?.[n]) === wanted).map(fromPair).map(cell).join(""));
    }
  }

  // Where the links hold comes at once. Where the loads and the routes hold too takes a moment.
  let asked = 0;
  async function showOpenings(head) {
    const mine = ++asked;
    drawOpenings({ places: [] });
    for (const judged of head && state.hasPlan ? [false, true] : []) {
      const openings = await server.ask("openings", { head: head.id, judged }).catch(() => null);
      if (mine !== asked || !openings) return;
      drawOpenings(openings);
    }
  }

  return { drawMarks, drawGhost, drawSketch, showOpenings };
})();
