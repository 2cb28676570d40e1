// The bar at the top and the panel at the side: how the draft stands, and what to do next.
"use strict";

const side = (() => {
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
  const nameButton = (id) => (named.has(id) ? nodeButton(named.get(id)) : id);
  const fill = (id, content) => byId(id).replaceChildren(...content);

  function showBar() {
    const { hasPlan, faultCount, search } = state;
    byId("name").textContent = state.name;
    byId("saved").textContent = state.unsaved ? "Unsaved draft" : state.isNew ? "Not saved yet" : "Saved";
    document.title = `${state.unsaved ? "\u2022 " : ""}${state.name}: iwsn edit`;
    const outcome = search ? "best so far" : faultCount ? counted(faultCount, "fault") : "passes the check";
    byId("verdict").textContent = hasPlan ? `${counted(heads.length, "head")}, ${outcome}` : "No plan yet";
    byId("verdict").className = !hasPlan || search ? "" : faultCount ? "fails" : "passes";
    const usable = { undo: state.canUndo, redo: state.canRedo, fix: faultCount, "make-plan": sensors.length, save: sensors.length, revert: state.unsaved };
    for (const id in usable) byId(id).disabled = Boolean(search) || !usable[id];
    const next = !hasPlan ? "make-plan" : faultCount ? "fix" : "save";
    for (const id of ["make-plan", "fix", "save"]) byId(id).classList.toggle("main", id === next);
    byId("search").hidden = !search;
    byId("site").inert = Boolean(search);
    if (search?.fraction) byId("progress").value = search.fraction;
    else byId("progress").removeAttribute("value");
  }

  function showMessages(error = state.error) {
    const { changedFiles } = state;
    const takeIn = button("Take in the changes", () => server.act("take-in"));
    const changed = element("div", [`${changedFiles.join(", ")} changed outside the editor.`, element("p", takeIn)], "caution");
    const stuck = heads.length && state.obstacle;
    fill("messages", [
      ...[error, stuck !== error && stuck].filter(Boolean).map((text) => element("p", text, "alert")),
      ...(changedFiles.length ? [changed] : []),
      ...state.notes.map((text) => element("p", text, "note")),
    ]);
  }

  function showSteps() {
    const has = (role) => nodes.some((node) => node.role === role);
    const opener = button("Open a picture or a PDF", () => byId("open-picture").click(), "node");
    const paster = button("paste their tags", () => dialogs.pasteTags(), "node");
    const steps = [
      [[opener, " of the plant, if you have one."], state.picture || state.hasDrawing || has("sensor")],
      ...(state.picture ? [["Scale it, by two clicks and a length.", state.picture.isScaled]] : []),
      [["Place the sensors. You can first ", paster, " from a spreadsheet."], has("sensor")],
      ["Draw the walls and tanks, and where no head may go.", state.shapes.length],
      ["Place a gateway, or leave it to the planner.", has("gateway")],
      ["Set the ranges below, and press Plan.", false],
    ];
    const list = element("ol", steps.map(([text, done]) => element("li", text, done ? "done" : "")));
    fill("steps", heads.length ? [] : [element("h2", "Steps"), list]);
  }

  function showWaiting() {
    const [next, ...later] = state.tags;
    const setTags = (tags) => () => server.edit("tags", { text: tags.map((cells) => cells.join("\t")).join("\n") });
    if (!next) return fill("waiting", []);
    const controls = [button("Place it", () => tools.use("sensor")), button("Skip it", setTags([...later, next])), button("Clear the list", setTags([]))];
    fill("waiting", [
      element("h2", `${counted(state.tags.length, "tag")} to place`),
      element("p", [element("strong", next[0]), ` ${next[1]}`]),
      element("p", later.length ? `Then ${later.slice(0, 4).map(([tag]) => tag).join(", ")}${later.length > 4 ? "\u2026" : ""}` : "", "fine"),
      element("p", controls, "buttons"),
    ]);
  }

  function showFaults() {
    const rules = [...new Set(state.faults.map(({ rule }) => rule))].flatMap((rule) => {
      const faults = state.faults.filter((fault) => fault.rule === rule);
      const rows = faults.map(({ node, detail }) => [nameButton(node), detail]);
      return [element("h3", rule), element("p", faults[0].explanation, "fine"), tableOf([], rows)];
    });
    const warnings = (state.warnings ?? []).map((text) => element("p", text, "caution"));
    fill("faults", rules.length ? [element("h2", counted(state.faultCount, "fault")), ...rules] : warnings);
  }

  function showSurvey() {
    const figuresOf = ([from, to]) => links.find(({ node, choice }) => node.id === from && choice.id === to)?.figures ?? "";
    const rows = (state.surveyedBad ?? []).map((link) => [...link.map(nameButton), figuresOf(link)]);
    const title = `The ${plan.simulated ? "simulated " : ""}survey finds ${counted(rows.length, "link")} bad`;
    const how = "To plan around them, give the survey to iwsn plan with --links.";
    fill("surveyed", rows.length ? [element("h2", title), tableOf([], rows), element("p", how, "fine")] : []);
  }

  function showWork() {
    if (!state.isMounted || !state.work) return fill("work", []);
    const rows = state.work.tasks.map(([action, id, what, why]) => [action, nameButton(id), element("span", [what, element("div", why, "fine")])]);
    const content = rows.length ? [element("p", state.work.headline, "caution"), tableOf([], rows)] : [element("p", "Nothing has to change.", "fine")];
    fill("work", [element("h2", "The mounted network"), ...content]);
  }

  function showSite() {
    for (const [key, value] of Object.entries(state.settings)) byId(key).value = value;
    byId("assignment").value = state.assignment;
    for (const unit of document.querySelectorAll(".unit")) unit.textContent = plan.unit.name;
    const count = (role, noun = role) => counted(nodes.filter((node) => node.role === role).length, noun);
    byId("counts").textContent = [count("sensor"), count("gateway"), count("head"), count("mount", "mounting point")].join(", ");
    byId("open-picture").hidden = state.hasDrawing;
    byId("remove-picture").hidden = !state.picture;
    const kinds = { obstacles: "obstacle", keep_out: "keep-out", boundary: "" };
    const rows = state.shapes.map(({ name, kind, material }, shape) => [
      button(name, () => (tools.use("select"), selection.choose({ shape })), "node"),
      (kind === "obstacles" && material) || kinds[kind],
    ]);
    fill("shape-list", rows.length ? [element("h2", "Shapes"), tableOf([], rows)] : []);
  }

  // While a search runs, its answers come several times a second, and change only the bar.
  function show(isNewDraft) {
    showBar();
    showMessages();
    if (isNewDraft) for (const part of [showSteps, showWaiting, showFaults, showSurvey, showWork, showSite]) part();
  }

  function showError(text) {
    showSite();
    showMessages(text);
  }

  return { show, showError };
})();
