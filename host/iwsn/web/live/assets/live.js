// Following the monitor that serves this page. The page asks, so a slow browser just asks less often.
"use strict";

const isSilent = (seen) => Boolean(seen?.flags.some((flag) => flag === "silent" || flag === "not heard"));

function headInUse(node, state) {
  const seen = state?.nodes.get(node.id);
  return isSilent(seen) ? undefined : named.get(seen?.head);
}

(() => {
  const PATIENCE_MS = 10000;
  const LINK_REACH_PX = 8;
  const name = document.title;
  let state, drawn;
  let advanced; // when the monitor's clock last moved, by this page's own

  function troubled() {
    const alarms = state?.attention.filter(({ level }) => level === "alarm") ?? [];
    return alarms.flatMap((concern) => concern.nodes).flatMap((id) => named.get(id) ?? []);
  }

  drawAtRest = () => {
    map.drawNetwork((node) => headInUse(node, state));
    map.drawDots("troubled", troubled());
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
    const count = state.faults.length + state.attention.reduce((sum, concern) => sum + concern.nodes.length, 0);
    document.body.classList.remove("gone");
    document.title = count ? `(${count}) ${name}` : name;
    write(byId("pulse"), state.replay ? `At ${momentOf(state.now)}` : state.lab ? "Live, from the lab" : "Live");
    write(byId("headline"), state.headline);
    lists.follow(state);
    detail.follow(state);
    const picture = JSON.stringify([nodes.map((node) => headInUse(node, state)?.id), troubled().map(({ id }) => id)]);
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
    setTimeout(follow, 1000 + nodes.length);
    if (!answer) return showGone("The monitor does not answer.");
    if (answer.now !== state?.now) advanced = Date.now();
    state = { ...answer, nodes: new Map(answer.nodes.map((seen) => [seen.node, seen])) };
    // A replay's clock stands still between its events.
    if (!state.replay && Date.now() - advanced > PATIENCE_MS) showGone("The monitor has stalled.");
    else showLive();
  }

  write(document.querySelector(".key.troubled"), "alarm");
  drawAtRest();
  follow();
})();
