// The lists beside the map: what needs attention, and each sensor's newest value.
"use strict";

const lists = (() => {
  const FIRST_OF_A_FLAG = 5;
  const MOST_SENSORS = 200;
  const byTag = new Intl.Collator(undefined, { numeric: true });
  const tags = sensors.map(({ id }) => id).sort(byTag.compare);
  const searched = new Map(sensors.map(({ id, description }) => [id, [id, description ?? ""].map(folded)]));
  const unfolded = new Set();
  let state;

  function rowOf(id) {
    const name = named.has(id) ? nodeButton(named.get(id)) : button(id, () => detail.show(id), "node");
    const description = named.get(id)?.description;
    const tag = element("td", [name, ...(description ? [element("div", description, "fine")] : [])], "tag");
    return element("tr", [tag, element("td", ""), element("td", "")]);
  }

  function makeConcern({ flag, level, advice }) {
    const fold = () => {
      if (!unfolded.delete(flag)) unfolded.add(flag);
      showAttention();
    };
    const parts = [element("h3", ""), element("p", advice, "fine"), element("table", element("tbody", []))];
    return element("div", [...parts, button("", fold, "node")], `concern ${level}`);
  }

  function fillConcern(concern, { flag, nodes: ids }) {
    const [title, , table, fold] = concern.children;
    write(title, `${flag} (${ids.length})`);
    showEach(table.tBodies[0], unfolded.has(flag) ? ids : ids.slice(0, FIRST_OF_A_FLAG), String, rowOf, (row, id) => {
      const seen = state.nodes.get(id);
      const role = named.get(id)?.role;
      const facts = [role !== "sensor" && role, seen.head && !isSilent(seen) && `through ${seen.head}`];
      write(row.cells[1], [...facts, ...seen.flags.filter((other) => other !== flag)].filter(Boolean).join(", "));
      write(row.cells[2], isSilent(seen) && seen.heard ? `for ${duration(state.now - seen.heard)}` : "");
    });
    fold.hidden = ids.length <= FIRST_OF_A_FLAG;
    fold.ariaExpanded = unfolded.has(flag);
    write(fold, unfolded.has(flag) ? "Show fewer" : `Show all ${ids.length}`);
  }

  function showAttention() {
    const { faults, attention, waiting, drills } = state;
    const standing = state.alarms.some(({ ended }) => !ended);
    showTexts(byId("faults"), faults, "p", "alert");
    showEach(byId("concerns"), attention, ({ flag }) => flag, makeConcern, fillConcern);
    const calm = byId("calm");
    calm.hidden = !waiting && faults.length + attention.length > 0;
    calm.className = waiting || standing ? "fine" : "good";
    const nothing = standing ? "Nothing but what the alarms explain." : "Nothing. Every node is as planned.";
    write(calm, waiting ? `Waiting to hear from ${counted(waiting, "node")}.` : nothing);
    write(byId("drills"), drills?.summary ?? "");
    byId("drills").className = drills?.proved ? "fine" : "fine unproved";
  }

  function showValues() {
    const wanted = folded(byId("filter").value);
    const isWhole = (id) => searched.get(id)[0] === wanted;
    const found = tags.filter((id) => searched.get(id).some((text) => text.includes(wanted)));
    found.sort((one, other) => isWhole(other) - isWhole(one));
    showEach(byId("value-rows"), found.slice(0, MOST_SENSORS), String, rowOf, (row, id) => {
      const seen = state.nodes.get(id);
      write(row.cells[1], valuesOf(seen).join("\n"));
      row.cells[1].className = valueClass(seen);
      write(row.cells[2], seen.values ? duration(state.now - seen.time) : "no reading");
    });
    const more = found.length - MOST_SENSORS;
    const rest = more > 0 ? `And ${more.toLocaleString("en")} more. Type part of a tag to find them.` : "";
    write(byId("unlisted"), found.length ? rest : "No tag has that in it.");
  }

  byId("filter").value = kept.get("filter") ?? "";
  byId("filter").oninput = () => {
    kept.set("filter", byId("filter").value);
    if (state) showValues();
  };

  function aimExport() {
    const query = new URLSearchParams({ since: byId("wide-since").value, every: byId("wide-every").value });
    byId("wide").href = `wide.csv?${query}`;
  }
  byId("export").onchange = aimExport;
  aimExport();
  downloadsFrom(byId("wide"), byId("wide-note"));

  function follow(newer) {
    state = newer;
    byId("export").hidden = state.replay;
    showAttention();
    showValues();
  }

  return { follow };
})();
