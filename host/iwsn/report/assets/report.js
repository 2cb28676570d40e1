// The panel: what a picked node does, and what happens when it dies.
"use strict";

const MOST_ROWS = 60;

function element(name, children, className = "") {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...[children].flat());
  return made;
}

function nodeButton(node) {
  const button = element("button", node.id, "node");
  button.dataset.node = node.id;
  return button;
}

function tableOf(headings, rows) {
  const line = (cells, name) => element("tr", cells.map((cell) => element(name, cell)));
  const more = rows.length > MOST_ROWS ? [[`and ${rows.length - MOST_ROWS} more`]] : [];
  const body = [...rows.slice(0, MOST_ROWS), ...more].map((row) => line(row, "td"));
  return rows.length ? element("table", [line(headings, "th"), ...body]) : "";
}

const firstLive = (node, dead) => (node === dead ? undefined : node.choices.find((choice) => choice !== dead));

// The links from a node to its gateway, or null on a loop or a dead end.
function routeOf(node, dead) {
  const links = new Map();
  for (let step = node; step.role !== "gateway"; step = links.get(step)) {
    if (links.has(step) || !firstLive(step, dead)) return null;
    links.set(step, firstLive(step, dead));
  }
  return [...links];
}

function loadsWithout(dead) {
  const loads = new Map(heads.map((head) => [head, 0]));
  for (const head of sensors.map((sensor) => firstLive(sensor, dead))) loads.set(head, loads.get(head) + 1);
  return loads;
}

function failureOf(dead) {
  const [before, after] = [loadsWithout(null), loadsWithout(dead)];
  const moved = nodes.filter((node) => node.choices[0] === dead);
  const stranded = new Set(plan.field ? moved.filter((node) => !routeOf(node, dead)) : []);
  const behind = (sensor) => (routeOf(sensor, null) ?? []).some(([node]) => stranded.has(node));
  const cutOff = stranded.size ? sensors.filter(behind) : [];
  const overloaded = heads.filter((head) => after.get(head) > plan.maxLoad);
  const troubles = [
    cutOff.length && `Sensors cut off: ${cutOff.length}.`,
    !cutOff.length && stranded.size && `Heads cut off: ${stranded.size}.`,
    overloaded.length && `Over the load limit: ${overloaded.map((head) => head.id).join(", ")}.`,
  ].filter(Boolean);
  const fine = plan.field ? "Every sensor still reaches a gateway, and no head is over its limit." : "No head is over its limit.";
  const rows = moved.map((node) => {
    const backup = firstLive(node, dead);
    const load = node.role === "sensor" && backup ? `${before.get(backup)} \u2192 ${after.get(backup)} of ${plan.maxLoad}` : "";
    return [nodeButton(node), backup ? nodeButton(backup) : "nowhere", load];
  });
  const content = [
    element("h2", `If ${dead.id} dies`),
    element("p", troubles.join(" ") || fine, troubles.length ? "alert" : "good"),
    tableOf(["Moves", "To", "Load there"], rows),
  ];
  return { content, troubled: [dead, ...cutOff, ...overloaded] };
}

function describe(node) {
  const route = plan.field && node.role !== "gateway" && routeOf(node, null);
  const facts = [
    `${node.role} at ${node.place}`,
    node.role === "head" && `load ${loadsWithout(null).get(node)} of ${plan.maxLoad}`,
    route && `${route.length} ${route.length === 1 ? "hop" : "hops"} to ${route.at(-1)[1].id}`,
  ];
  const choices = links
    .filter((link) => link.node === node)
    .flatMap(({ choice, rank, grade, figures }) => [
      rank ? ", redundant " : "Working ",
      nodeButton(choice),
      ` (${grade}${figures ? `: ${figures}` : ", assumed"})`,
    ]);
  return [element("h2", node.id), element("p", facts.filter(Boolean).join("; ")), element("p", choices)];
}

// What the map shows while nothing is picked. A live page replaces it.
let drawAtRest = () => {
  map.drawNetwork((node) => node.choices[0]);
  map.drawDots("troubled", []);
};

function pick(node) {
  const failure = node && node.role !== "sensor" ? failureOf(node) : null;
  map.drawLinks("route", (node?.role === "sensor" && plan.field && routeOf(node, null)) || []);
  if (failure && !byId("live")) {
    map.drawNetwork((other) => firstLive(other, node));
    map.drawDots("troubled", failure.troubled);
  } else {
    drawAtRest();
  }
  const hint = [element("p", "Click a head to see what happens when it dies. Scroll to zoom, drag to pan.", "fine")];
  byId("selection").replaceChildren(...(node ? [...describe(node), ...(failure?.content ?? [])] : hint));
}

// What becomes of a node that is named or found. A live page replaces it.
let choose = pick;

function goTo(node) {
  if (!node) return;
  choose(node);
  map.fit([node, ...node.choices, ...nodes.filter((other) => other.choices.includes(node))]);
}

map.whenPicked(pick);
document.addEventListener("click", (event) => goTo(named.get(event.target.dataset.node)));
byId("find").addEventListener("change", ({ target }) => {
  const wanted = target.value.trim().toLowerCase();
  goTo(named.get(target.value) ?? nodes.find((node) => wanted && node.id.toLowerCase().includes(wanted)));
});
pick(null);
