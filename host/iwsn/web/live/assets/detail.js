// The node or the link that is open: its present state, and its trends from the store.
"use strict";

const detail = (() => {
  const SPANS = new Map([
    [10 * MINUTE, "10 min"], [HOUR, "1 h"], [8 * HOUR, "8 h"], [DAY, "1 day"], [7 * DAY, "7 days"], [30 * DAY, "30 days"],
  ]);
  const POINTS = 600; // as many as the monitor gives
  const MOST_GAPS = 5;
  const CAUSES = {
    overflow: "the sensor's backlog was full",
    reset: "the sensor restarted",
    "another host": "another computer took them",
  };
  // A `head` means the link to it. With no `span` one is chosen, and with no `until` it ends now.
  let open = {};
  let state, loading, timer;
  // From before it was opened: what had the focus, the list that this was in, and the map's view.
  let before = {};

  const seen = () => state?.nodes.get(open.node);
  const status = () => (state?.status?.node === open.node ? state.status : null);
  const isSensor = () => named.get(open.node)?.role === "sensor" || Boolean(seen()?.values) || !named.has(open.node);

  function span() {
    const usual = open.head || !isSensor() ? DAY : 100 * (seen()?.period ?? 0);
    return open.span ?? [...SPANS.keys()].find((each) => each >= usual) ?? 30 * DAY;
  }

  // The address holds what is open, for a bookmark and for when the page loads itself again.
  // Opening adds one step to the browser's history, so that Back closes the trend.
  function change(changes) {
    open = Object.fromEntries(Object.entries({ ...open, ...changes }).filter(([, value]) => value));
    const address = open.node ? `#${new URLSearchParams(open)}` : location.pathname;
    if (open.node && !location.hash) history.pushState({ opened: true }, "", address);
    else history.replaceState(history.state, "", address);
    byId("detail").hidden = !open.node;
    // A chart is never left standing under the name or the span of another.
    showTrend({ series: [], gaps: [] }, "Loading\u2026", { keepsCharts: !("node" in changes) });
    write(byId("csv-note"), "");
    showState();
    load();
  }

  function show(node, head) {
    const focused = document.activeElement;
    const fromOutside = !byId("detail").contains(focused);
    if (byId("detail").hidden) before = { view: map.view(), scroll: scrollY };
    if (fromOutside) Object.assign(before, { focused, list: focused.closest("aside > section") });
    const moves = fromOutside || node !== open.node;
    pick(named.get(node));
    change({ node, head });
    if (!moves) return;
    byId("detail-title").focus({ preventScroll: true });
    byId("detail").scrollIntoView();
  }

  function close() {
    if (history.state?.opened) return history.back(); // `followAddress` comes back here.
    if (byId("detail").hidden) return;
    pick(null);
    change({ node: null, head: null, until: null });
    map.show(before.view);
    // If what opened it has gone, the focus stays in the same list.
    const nearby = before.list?.querySelector("h2[tabindex], input") ?? byId("map");
    const isThere = before.focused?.isConnected && before.focused !== document.body;
    (isThere ? before.focused : nearby).focus({ preventScroll: true });
    scrollTo(scrollX, before.scroll);
  }

  // A head has no values, so its working link is what there is to see.
  const showNode = (node) => show(node, named.get(node)?.role === "head" ? named.get(node).choices[0]?.id : undefined);

  function followAddress() {
    const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    if (!given.node) return close();
    open = { span: SPANS.has(Number(given.span)) ? Number(given.span) : null, until: Number(given.until) };
    show(given.node, given.head);
  }

  function facts() {
    if (!seen()) return ["It is not in the plan."];
    const { heard, head, queued, flags, time, current, uncertain, raw } = seen();
    // What a node said before it fell silent is no longer so.
    const { load, battery } = (!isSilent(seen()) && status()) || {};
    const drill = state.drills?.heads.find(([head]) => head === open.node)?.[1];
    return [
      named.get(open.node)?.description,
      flags.join(", "),
      uncertain,
      raw?.length && `before correction: ${raw.map((value) => value ?? "failed").join(", ")}`,
      time && `${current ? "taken" : "last reading"} ${momentOf(time)}`,
      heard && `heard ${duration(state.now - heard)} ago${head ? ` through ${head}` : ""}`,
      queued && isSensor() && `${counted(queued, "reading")} still to come`,
      load !== undefined && `load ${load} of ${plan.maxLoad}`,
      battery && `battery ${battery} V`,
      drill && `drill: ${drill}`,
    ].filter(Boolean);
  }

  function linkInWords(head) {
    const choices = named.get(open.node)?.choices.map(({ id }) => id) ?? [];
    const use = choices.includes(head) ? (choices[0] === head ? "working" : "redundant") : "not planned";
    const { live, links } = (!isSilent(seen()) && status()) || {};
    const inUse = live && seen().head === head;
    const signal = links?.[head]?.rssi ?? (inUse && status().rssi);
    const quality = live && !inUse && !live.includes(head) ? "not available" : signal && `${signal} dBm`;
    return `Link to ${head} (${[use, inUse && "in use", quality].filter(Boolean).join(", ")})`;
  }

  // The open link; or else the way that the node's readings take now.
  function route() {
    const steps = new Map();
    const next = (node) => (open.head ? named.get(open.head) : headInUse(node, state));
    for (let node = named.get(open.node); node && next(node) && !steps.has(node); node = next(node)) steps.set(node, next(node));
    return [...steps].filter(([from, to]) => from !== to);
  }

  function showState() {
    if (!open.node || !state) return;
    map.drawLinks("route", route());
    write(byId("detail-title"), open.head ? `${open.node} \u2192 ${open.head}` : open.node);
    write(byId("detail-values"), valuesOf(seen() ?? {}).join(" \u00b7 "));
    byId("detail-values").className = valueClass(seen() ?? {});
    const concerns = ({ node, affected, ended }) => !ended && (node === open.node || affected.includes(open.node));
    write(byId("detail-alarms"), state.alarms.filter(concerns).map(({ message }) => message).join(" "));
    write(byId("detail-facts"), facts().join(" \u00b7 "));
    const parents = [...(named.get(open.node)?.choices.map(({ id }) => id) ?? []), seen()?.head, open.head];
    const views = [...(isSensor() ? [""] : []), ...new Set(parents.filter(Boolean))];
    const make = (head) => button("", () => show(open.node, head || undefined));
    showEach(byId("detail-links"), views, String, make, (made, head) => {
      write(made, head ? linkInWords(head) : "Readings");
      made.ariaPressed = head === (open.head ?? "");
    });
    for (const made of byId("spans").children) made.ariaPressed = made.key === span();
    byId("later").ariaDisabled = byId("to-now").ariaDisabled = !open.until;
    byId("controls").hidden = state.replay || !views.length;
  }

  // With `keepsCharts` they are only emptied, so that one keeps the focus while another span loads.
  function showTrend(trend, note, { keepsCharts } = {}) {
    const fill = (chart, series) => chart.show(series, trend);
    // Names may repeat: a sensor can measure a "battery" of its own.
    const keyOf = ({ name, unit, limits }) => JSON.stringify([name, unit, limits]);
    if (keepsCharts) for (const chart of byId("charts").children) chart.empty();
    else showEach(byId("charts"), trend.series, keyOf, () => makeChart(zoomAt), fill);
    const gaps = trend.gaps.slice(-MOST_GAPS).map(({ time, until, lost, causes, estimated }) => {
      const why = causes.map((cause) => CAUSES[cause] ?? cause).join(", and ");
      const what = `${estimated ? "About " : ""}${counted(lost, "reading")} lost`;
      return `${what} from ${momentOf(time)} for ${duration(until - time)}${why && `: ${why}`}.`;
    });
    const more = trend.gaps.length - gaps.length;
    showTexts(byId("gaps"), [...gaps.reverse(), ...(more ? [`And ${counted(more, "earlier gap")}.`] : [])], "li");
    write(byId("trend-note"), note);
    byId("chart-help").hidden = !trend.series.length;
    byId("csv").hidden = Boolean(open.head) || !byId("charts").children.length;
  }

  // A value that was sent ahead of a backlog is not stored yet. It shows as a ring, with no line to it.
  function unpack(series, { since, until }) {
    const points = series.points.map(([time, good, failed, low, mean, high, joined]) => ({ time, good, failed, low, mean, high, joined }));
    const { time, values, queued } = seen() ?? {};
    const ahead = !open.head && queued && since <= time && time <= until;
    const value = ahead && values.find(([name, unit]) => name === series.name && unit === series.unit)?.[2];
    return { ...series, points, newest: ahead ? { time, value } : null };
  }

  function noteOn({ since, until, series, uncertain }) {
    const when = open.until ? `${momentOf(since)} to ${momentOf(until)}.` : "";
    if (named.get(open.node)?.role === "gateway") return "A gateway has no trends.";
    if (!series.length) return `${when} Nothing is stored for this span.`.trim();
    const doubted = uncertain && `${counted(uncertain.readings, "reading")} from ${momentOf(uncertain.first)} to ${momentOf(uncertain.last)}`;
    return [
      when,
      series.some(({ lab }) => lab) && "It includes figures from the lab's virtual boards.",
      doubted && `Uncertain: ${doubted}. The CSV says why.`,
    ].filter(Boolean).join(" ");
  }

  async function load() {
    loading?.abort();
    clearTimeout(timer);
    if (!open.node || !state) return;
    const { signal } = (loading = new AbortController());
    // Ending on a whole step keeps each reading in the same point from one load to the next.
    const step = span() / POINTS;
    const until = open.until ?? Math.ceil((state.now + 1) / step) * step;
    const query = new URLSearchParams({ node: open.node, since: until - span(), until });
    byId("csv").href = `readings.csv?${query}`;
    if (open.head) query.set("head", open.head);
    const started = performance.now();
    const failure = "The trend cannot be loaded, since the monitor does not answer.";
    const overdue = setTimeout(() => signal.aborted || write(byId("trend-note"), failure), PATIENCE_MS);
    try {
      const answer = document.hidden && byId("charts").querySelector("path") ? null : await fetch(`trend?${query}`, { signal });
      if (answer?.ok) {
        const trend = await answer.json();
        showTrend({ ...trend, series: trend.series.map((series) => unpack(series, trend)) }, noteOn(trend));
      } else if (answer) {
        showTrend({ series: [], gaps: [] }, await answer.text());
      }
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof TypeError)) throw error;
      write(byId("trend-note"), failure);
    }
    clearTimeout(overdue);
    // However long the span, an open trend takes a small share of the monitor's time.
    timer = setTimeout(load, Math.max(2000, 20 * (performance.now() - started)));
  }

  function endAt(until, changes = {}) {
    change({ ...changes, until: until < state.now ? Math.round(until) : null });
  }

  function zoomAt(time) {
    const shorter = [...SPANS.keys()].findLast((each) => each < span());
    if (shorter) endAt(time + shorter / 2, { span: shorter });
  }

  showEach(byId("spans"), [...SPANS.keys()], Number, (each) => button(SPANS.get(each), () => change({ span: each })));
  byId("earlier").onclick = () => endAt((open.until ?? state.now) - span());
  byId("later").onclick = () => open.until && endAt(open.until + span() + 1 < state.now ? open.until + span() : Infinity);
  byId("to-now").onclick = () => change({ until: null });
  byId("close").onclick = close;
  downloadsFrom(byId("csv"), byId("csv-note"));
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || !open.node) return;
    event.preventDefault(); // A search field would lose its text as well.
    close();
  });
  history.scrollRestoration = "manual";
  window.addEventListener("hashchange", followAddress);

  function follow(newer) {
    const first = !state;
    state = newer;
    if (first && !open.node && location.hash) followAddress();
    else if (first) load();
    showState();
  }

  return { show, showNode, follow, node: () => open.node ?? "" };
})();
