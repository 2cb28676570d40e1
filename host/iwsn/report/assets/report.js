// Picking a node on the report's map, by a click or by its name.
"use strict";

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

// What becomes of a node that is clicked, named or found. A live page replaces it.
let choose = (node) => {
  pick(node);
  byId("selection").scrollIntoView({ block: "nearest" });
};

function goTo(node) {
  if (!node) return byId("live") || pick(null);
  choose(node);
  map.fit(surroundingsOf(node));
}

// On a phone the panel is under the map, which must not scroll away from the finger that picks.
const panelIsBeside = () => byId("selection").getBoundingClientRect().left >= byId("map").getBoundingClientRect().right;
map.whenPicked((node) => (node && panelIsBeside() ? choose(node) : pick(node)));
whenNamed(goTo);
pick(null);
