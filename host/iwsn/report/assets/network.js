// The nodes and links that a page shows, and what follows from them when one dies.
"use strict";

const GRADES = ["strong", "fair", "marginal", "bad"];
const byId = (id) => document.getElementById(id);

// A node's y points down, as the screen's does.
let plan, nodes, links, named, sensors, heads;

// The data is what report/map_data.py makes.
function loadPlan(data) {
  plan = data;
  nodes = plan.nodes.map(([id, role, x, y, , place, description]) => ({ id, role, x, y: -y, place, description }));
  nodes.forEach((node, n) => (node.choices = plan.nodes[n][4].map((choice) => nodes[choice])));
  // A link that was measured has its figures.
  links = nodes
    .flatMap((node) => node.choices.map((choice, rank) => ({ node, choice, rank })))
    .map((link, n) => ({ ...link, grade: GRADES[plan.grades[n]], figures: plan.figures[n] }));
  named = new Map(nodes.map((node) => [node.id, node]));
  sensors = nodes.filter((node) => node.role === "sensor");
  heads = nodes.filter((node) => node.role === "head");
}

// The text as people search for it: without case, accents, outer spaces or a keyboard's own quotes.
function folded(text) {
  return text
    .replace(/[\u2018\u2019\u201a\u201b\u02bc\u2032\u00b4`]/g, "'")
    .replace(/[\u201c-\u201f\u2033]/g, '"')
    .replace(/[\u2010-\u2015\u2212]/g, "-")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toUpperCase()
    .toLowerCase()
    .replace(/\s+/g, " ")
    .trim();
}

// A whole name wins over the start of one, that over a part, and any name over a description.
function findNode(text, among = nodes) {
  const wanted = folded(text);
  const tests = [
    (node) => node.id === text.trim(),
    (node) => folded(node.id) === wanted,
    (node) => folded(node.id).startsWith(wanted),
    (node) => folded(node.id).includes(wanted),
    (node) => folded(node.description ?? "").includes(wanted),
  ];
  return wanted ? tests.reduce((found, test) => found ?? among.find(test), undefined) : undefined;
}

const firstLive = (node, dead) => (node === dead ? undefined : node.choices.find((choice) => choice !== dead));

// The links from a node to its gateway, or null on a loop or a dead end.
function routeOf(node, dead) {
  const route = new Map();
  for (let step = node; step.role !== "gateway"; step = route.get(step)) {
    if (route.has(step) || !firstLive(step, dead)) return null;
    route.set(step, firstLive(step, dead));
  }
  return [...route];
}

function loadsWithout(dead) {
  const loads = new Map(heads.map((head) => [head, 0]));
  for (const head of sensors.map((sensor) => firstLive(sensor, dead))) loads.set(head, loads.get(head) + 1);
  return loads;
}

loadPlan(JSON.parse(byId("plan").textContent));
