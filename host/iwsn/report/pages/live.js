// Following the monitor that serves this page. Each event lists the nodes that differ from the plan.
"use strict";

let drift = new Map();

drawAtRest = () => {
  const isSilent = (node) => drift.get(node)?.flags.some((flag) => flag === "silent" || flag === "not heard");
  const headOf = (node) => (drift.has(node) ? named.get(drift.get(node).head) : node.choices[0]);
  map.drawNetwork((node) => (isSilent(node) ? undefined : headOf(node)));
  map.drawDots("troubled", [...drift.keys()].filter(isSilent));
};

const source = new EventSource("events");
source.onmessage = ({ data }) => {
  const { headline, nodes: differing } = JSON.parse(data);
  drift = new Map(differing.map((entry) => [named.get(entry.node), entry]));
  const rows = [...drift].map(([node, { head, flags }]) => [nodeButton(node), head ?? "", flags.join(", ")]);
  byId("live").replaceChildren(
    element("p", headline, rows.length ? "alert" : "good"),
    tableOf(["Node", "Through", "Drift"], rows),
  );
  drawAtRest();
};
source.onerror = () =>
  byId("live").replaceChildren(element("p", "The monitor does not answer. This map is out of date.", "alert"));
