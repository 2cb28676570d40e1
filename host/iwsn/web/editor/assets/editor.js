// Joining the editor's parts: showing each answer of iwsn, and the buttons and keys.
"use strict";

// The nodes, the shapes and the picture. An empty site gets a field of 200 m.
function fitAll() {
  const [x0, y0, x1, y1] = state.picture?.bounds ?? [];
  const corners = state.picture ? [[x0, y0], [x1, y1]] : [];
  const lines = [...plan.shapes.flatMap((shape) => shape.lines), ...(nodes.length ? [] : (backdrop.drawing?.lines ?? []))];
  const places = [...nodes, ...[...corners, ...lines.flat()].map(fromPair)];
  map.fit(places.length > 1 ? places : [[0, 0], [200, 150]].map(fromPair).concat(places));
}

let backdrop = {};

(() => {
  const SEARCH_POLL_MS = 300;
  // A node that is found is shown with at least this share of the sensors' range around it.
  const LEAST_SURROUNDINGS = 0.8;
  let [drawn, pictureDrawn, polling] = [];

  server.handlers.error = side.showError;
  server.handlers.state = async (answer) => {
    state = answer;
    const pictureName = state.picture?.name ?? "";
    if (pictureName !== pictureDrawn) {
      backdrop = await server.ask("backdrop");
      map.drawBackdrop(backdrop);
      pictureDrawn = pictureName;
    }
    const edition = `${state.revision} ${state.search ? JSON.stringify(state.map.nodes) : state.troubled}`;
    const isNewDraft = edition !== drawn;
    drawn = edition;
    if (isNewDraft) drawDraft();
    if (state.picture) map.placePicture(state.picture.bounds);
    tools.show();
    if (isNewDraft || !state.search) selection.show();
    side.show(isNewDraft);
    clearTimeout(polling);
    if (state.search) polling = setTimeout(() => server.act("state"), SEARCH_POLL_MS);
  };

  function drawDraft() {
    loadPlan(state.map);
    nodes.push(...state.map.mounts.map(([id, role, x, y]) => ({ id, role, x, y: -y, choices: [] })));
    map.drawPlan();
    overlay.drawMarks();
  }

  whenNamed((node) => {
    if (node && tools.current() !== "kill") tools.use("select");
    selection.choose(node);
    if (!node) return;
    const reach = LEAST_SURROUNDINGS * state.settings.sensor_range * plan.unit.metres;
    const around = [-reach, reach].map((offset) => ({ x: node.x + offset, y: node.y + offset }));
    map.fit([...surroundingsOf(node), ...around]);
    byId("map").focus({ preventScroll: true });
  });

  const actions = { undo: "undo", redo: "redo", fix: "fix", "make-plan": "plan", stop: "stop", revert: "revert" };
  for (const [id, route] of Object.entries(actions)) byId(id).onclick = () => server.act(route);
  byId("save").onclick = dialogs.save;
  byId("fit").onclick = fitAll;
  byId("paste-tags").onclick = () => dialogs.pasteTags();
  byId("open-picture").onclick = () => byId("picture-file").click();
  byId("remove-picture").onclick = () => server.edit("remove_picture");
  byId("assignment").onchange = ({ target }) => server.edit("assign", { assignment: target.value });
  for (const input of document.querySelectorAll("[data-setting]")) {
    input.onchange = () => server.edit("set", { key: input.id, value: input.valueAsNumber });
  }
  byId("picture-file").onchange = ({ target }) => {
    if (target.files.length) dialogs.openPicture(target.files[0]);
    target.value = "";
  };
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    dialogs.openPicture(event.dataTransfer.files[0]);
  });

  const isTyping = ({ target }) => target.closest?.("input:not([type=checkbox]), textarea, select, dialog");
  document.addEventListener("paste", (event) => {
    if (isTyping(event)) return;
    event.preventDefault();
    // A spreadsheet's cells come as a picture too, so text has the first say.
    const [text, [file]] = [event.clipboardData.getData("text/plain"), event.clipboardData.files];
    if (text) dialogs.pasteTags(text);
    else if (file) dialogs.openPicture(file);
  });

  function escape() {
    if (state.search) return server.act("stop");
    if (viewport.cancelDrag() || tools.cancelSketch()) return;
    tools.use("select");
    selection.choose(null);
  }

  const click = (id) => () => byId(id).click();
  const WITH_CONTROL = { z: click("undo"), Z: click("redo"), y: click("redo"), s: click("save") };
  const KEYS = {
    Escape: escape,
    Delete: selection.remove,
    Backspace: selection.remove,
    F2: () => byId("chosen-name")?.select(),
    "/": () => byId("find").select(),
    i: selection.togglePin,
    p: click("make-plan"),
    f: click("fix"),
  };

  document.addEventListener("keydown", (event) => {
    if (event.target === byId("map") || event.key === "Tab") byId("map").classList.add("by-keys");
    const withControl = event.ctrlKey || event.metaKey;
    if (event.altKey || event.target.closest("dialog")) return;
    if (isTyping(event)) {
      if (event.key !== "Escape" && !(withControl && event.key === "s")) return;
      byId("map").focus(); // Leaving the field hands in what was typed.
      if (!withControl) return;
    }
    const tool = !withControl && tools.withKey(event.key.toLowerCase());
    const action = withControl ? WITH_CONTROL[event.key] : (KEYS[event.key] ?? KEYS[event.key.toLowerCase()]);
    if (!tool && !action) return;
    event.preventDefault();
    if (action) return action();
    tools.use(tool);
    byId("map").focus({ preventScroll: true });
  });

  window.addEventListener("focus", () => state && server.act("state", () => ({ files: true })));
  server.act("state").then(() => {
    if (!state) return;
    fitAll();
    if (state.picture && !state.picture.isScaled) tools.use("scale");
  });
})();
