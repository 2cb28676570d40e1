// Following the monitor that serves this page. The page asks, so a slow browser just asks less often.
"use strict";

const isSilent = (seen) => Boolean(seen?.out || seen?.flags.some((flag) => flag === "silent" || flag === "not heard"));

function headInUse(node, state) {
  const seen = state?.nodes.get(node.id);
  return isSilent(seen) ? undefined : named.get(seen?.head);
}

(() => {
  const CROSS_PX = 8;
  const LINK_REACH_PX = 8;
  const name = document.title;
  const crosses = map.add(byId("map"), "path", { id: "dead" });
  let state, drawn, asking;
  let advanced; // when the monitor's clock last moved, by this page's own

  function troubled() {
    const flagged = state?.attention.filter(({ level }) => level === "alarm").flatMap((concern) => concern.nodes) ?? [];
    const causes = state?.alarms.filter(alarms.isPressing).map(({ node }) => node) ?? [];
    return [...new Set([...causes, ...flagged])].flatMap((id) => named.get(id) ?? []);
  }

  const dead = () => nodes.filter((node) => state?.nodes.get(node.id)?.dead);

  function drawCrosses() {
    const cross = ([x, y]) => `M${x - CROSS_PX} ${y - CROSS_PX}l${2 * CROSS_PX} ${2 * CROSS_PX}m0 ${-2 * CROSS_PX}l${-2 * CROSS_PX} ${2 * CROSS_PX}`;
    crosses.setAttribute("d", dead().map(map.onScreen).map(cross).join(""));
  }

  const drawView = viewport.handlers.change;
  viewport.handlers.change = () => {
    drawView();
    drawCrosses();
  };

  drawAtRest = () => {
    map.drawNetwork((node) => headInUse(node, state));
    map.drawDots("troubled", troubled());
    for (const mark of byId("heads").children) mark.classList.toggle("dead", Boolean(state?.nodes.get(mark.dataset.id)?.dead));
    drawCrosses();
  };

  // The link that is drawn nearest to a point. One in use wins over a redundant one that is as near.
  function linkAt([x, y]) {
    const used = nodes.map((node) => ({ node, choice: headInUse(node, state), rank: 0 })).filter(({ choice }) => choice);
    const redundant = byId("show-redundant").checked ? links.filter(({ rank }) => rank) : [];
    let [best, least] = [null, LINK_REACH_PX];
    for (const link of [...used, ...redundant]) {
      const [[x0, y0], [x1, y1]] = [link.node, link.choice].map(map.onScreen);
      const [dx, dy] = [x1 - x0, y1 - y0];
      const along = Math.max(0, Math.min(1, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy)));
      const distance = Math.hypot(x0 + along * dx - x, y0 + along * dy - y) + (link.rank ? 2 : 0);
      if (distance < least) [best, least] = [link, distance];
    }
    return best;
  }

  choose = (node) => detail.showNode(node.id);
  map.whenPicked((node, point) => {
    const link = node ? null : linkAt(point);
    if (node) choose(node);
    else if (link) detail.show(link.node.id, link.choice.id);
  });

  function showLive() {
    const flagged = state.attention.reduce((sum, concern) => sum + concern.nodes.length, 0);
    const count = state.alarms.filter(alarms.isPressing).length + state.faults.length + flagged;
    document.body.classList.remove("gone");
    document.title = count ? `(${count}) ${name}` : name;
    write(byId("pulse"), state.replay ? `At ${momentOf(state.now)}` : state.lab ? "Live, from the lab" : "Live");
    write(byId("headline"), state.headline);
    alarms.follow(state);
    lists.follow(state);
    detail.follow(state);
    const picture = JSON.stringify([nodes.map((node) => headInUse(node, state)?.id), ...[troubled(), dead()].map((list) => list.map(({ id }) => id))]);
    if (picture !== drawn) drawAtRest();
    drawn = picture;
  }

  function showGone(why) {
    document.body.classList.add("gone");
    document.title = `No monitor: ${name}`;
    write(byId("pulse"), `${why} ${state ? `This page shows how things were at ${momentOf(state.now)}.` : ""} It keeps trying.`);
  }

  async function ask() {
    try {
      const query = new URLSearchParams({ node: detail.node() });
      const answer = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
      return await answer.json();
    } catch {
      return null;
    }
  }

  async function follow() {
    const answer = await ask();
    if (answer && answer.edition !== byId("live").dataset.edition) return location.reload();
    clearTimeout(asking);
    asking = setTimeout(follow, 1000 + nodes.length);
    if (!answer) return showGone("The monitor does not answer.");
    if (answer.now !== state?.now) advanced = Date.now();
    state = { ...answer, nodes: new Map(answer.nodes.map((seen) => [seen.node, seen])) };
    // A replay's clock stands still between its events.
    if (!state.replay && Date.now() - advanced > PATIENCE_MS) showGone("The monitor has stalled.");
    else showLive();
  }

  // The page loads itself again for a new plan or a new monitor, and should look the same after it.
  addEventListener("pagehide", () => kept.set("view", { view: map.view(), ticked: boxes.map((box) => box.checked) }));
  const boxes = [byId("show-redundant"), byId("show-quality")];
  if (performance.getEntriesByType("navigation")[0]?.type === "reload" && kept.get("view")) {
    const { view, ticked } = kept.get("view");
    boxes.forEach((box, n) => box.checked === ticked[n] || box.click());
    map.show(view);
  }

  const key = document.querySelector(".key.troubled");
  write(key, "alarm");
  key.after(element("span", "\u2715 dead", "dead-key"));
  alarms.whenChanged(follow);
  drawAtRest();
  follow();
})();
