// The questions that the editor asks. Each resolves to whether the user went ahead.
"use strict";

const dialogs = (() => {
  function open(id) {
    const dialog = byId(id);
    dialog.returnValue = "";
    dialog.showModal();
    return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "ok"), { once: true }));
  }

  function confirm(title, body, yes) {
    byId("question-title").textContent = title;
    byId("question-body").replaceChildren(...body);
    byId("question-yes").textContent = yes;
    return open("question");
  }

  async function scale(from, to) {
    byId("scale-length").value = "";
    byId("scale-unit").value = ["ft", "mm"].find((unit) => plan.unit.name.endsWith(unit)) ?? "m";
    byId("scale-together").checked = !state.isSurveyed;
    byId("scale-together-row").hidden = !nodes.length && !state.shapes.length;
    if (!(await open("scale-dialog"))) return false;
    const typed = { length: byId("scale-length").valueAsNumber, unit: byId("scale-unit").value };
    return server.edit("scale", { from: toPair(from), to: toPair(to), ...typed, together: byId("scale-together").checked });
  }

  async function pasteTags(text = "") {
    byId("tags-text").value = text || state.tags.map((cells) => cells.join("\t").trim()).join("\n");
    if (!(await open("tags-dialog")) || !(await server.edit("tags", { text: byId("tags-text").value }))) return;
    tools.use("sensor");
    byId("map").focus();
  }

  async function openPicture(file) {
    if (file.size > constants.mostUploadBytes) {
      return side.showError(`${file.name} is over ${constants.mostUploadBytes / 1e6} MB. Export a smaller picture.`);
    }
    const isPdf = /\.pdf$/i.test(file.name);
    if (isPdf && !(await open("page-dialog"))) return;
    const query = new URLSearchParams({ name: file.name, page: isPdf ? byId("page-number").value : 1 });
    if (!(await server.act(`picture?${query}`, () => file))) return;
    tools.use("scale");
    fitAll();
  }

  async function offerToTakeIn(files) {
    const text = `${files.join(", ")} changed since the editor read ${files.length > 1 ? "them" : "it"}, so nothing was saved.`;
    const how = "Take those changes in, look at the result, and save again. Where both of you changed the same thing, yours stays.";
    if (await confirm("A file has changed meanwhile", [element("p", text), element("p", how)], "Take in the changes")) server.act("take-in");
  }

  async function save() {
    const answer = await server.act("save");
    if (answer?.changedFiles.length) return offerToTakeIn(answer.changedFiles);
    if (!answer?.consequences) return;
    const why = "Boards that are mounted keep their old settings until you update them, and a running monitor follows the new plan at once.";
    const work = state.work?.headline ? [element("p", state.work.headline, "caution")] : [];
    const body = [element("p", why), ...work, tableOf([], answer.consequences)];
    if (!(await confirm("This changes a mounted network", body, "Save"))) return;
    const saved = await server.act("save", () => ({ confirmed: true }));
    if (saved?.changedFiles.length) offerToTakeIn(saved.changedFiles);
  }

  return { scale, pasteTags, openPicture, save };
})();
