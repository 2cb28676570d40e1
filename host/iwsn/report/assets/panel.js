// The pieces of a panel: what a node does, and what happens when it dies.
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
  return rows.length ? element("table", [...(headings.length ? [line(headings, "th")] : []), ...body]) : "";
}

function failureOf(dead) {
  const [before, after] = [loadsWithout(null), loadsWithout(dead)];
  const moved = nodes.filter((node) => node.choices[0] === dead);
  const stranded = new Set(plan.field ? moved.filter((node) => !routeOf(node, dead)) : []);
  const behind = (sensor) => (routeOf(sensor, null) ?? []).some(([node]) => stranded.has(node));
  const cutOff = stranded.size ? sensors.filter(behind) : [];
  const overloaded = heads.filter((head) => after.get(head) > plan.maxLoad);
  const onBadLinks = links.filter(({ node, choice, grade }) => grade === "bad" && choice === firstLive(node, dead));
  const troubles = [
    onBadLinks.length && `Nodes left on a bad link: ${onBadLinks.length}.`,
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
  return { content, troubled: [dead, ...cutOff, ...overloaded, ...onBadLinks.map(({ node }) => node)] };
}

function linksOf(node) {
  const found = plan.simulated ? "simulated, " : "";
  const parts = links
    .filter((link) => link.node === node)
    .flatMap(({ choice, rank, grade, figures }) => [
      rank ? ", redundant " : "Working ",
      nodeButton(choice),
      ` (${grade}${figures ? `: ${found}${figures}` : ", assumed"})`,
    ]);
  return element("p", parts);
}

function loadAndHops(node) {
  const route = plan.field && node.role !== "gateway" && routeOf(node, null);
  return [
    node.role === "head" && `load ${loadsWithout(null).get(node)} of ${plan.maxLoad}`,
    route && `${route.length} ${route.length === 1 ? "hop" : "hops"} to ${route.at(-1)[1].id}`,
  ].filter(Boolean);
}

function describe(node) {
  const facts = [`${node.role} at ${node.place}`, ...loadAndHops(node)].join("; ");
  const description = node.description ? [element("p", node.description)] : [];
  return [element("h2", node.id), ...description, element("p", facts), linksOf(node)];
}

// Call `go` with each node that is found by name, or whose name is clicked anywhere on the page.
function whenNamed(go) {
  const field = byId("find");
  const say = (text) => (byId("found").textContent = text);
  field.addEventListener("input", () => say(""));
  field.form.addEventListener("submit", (event) => {
    event.preventDefault();
    const node = findNode(field.value);
    say(node || !field.value.trim() ? "" : "No such node");
    go(node);
  });
  document.addEventListener("click", ({ target }) => named.has(target.dataset.node) && go(named.get(target.dataset.node)));
}

const surroundingsOf = (node) => [node, ...node.choices, ...nodes.filter((other) => other.choices.includes(node))];
