// What the page asks of the browser: to remember things across a reload, and to save a file.
"use strict";

const PATIENCE_MS = 10000;

// For this tab only. A browser that refuses to store anything just forgets.
const kept = {
  get(name) {
    try {
      return JSON.parse(sessionStorage.getItem(name));
    } catch {
      return null;
    }
  },
  set(name, value) {
    try {
      sessionStorage.setItem(name, JSON.stringify(value));
    } catch {}
  },
};

// Make a link fetch its file before it saves it, so that a failure can be said in `note`.
function downloadsFrom(link, note) {
  link.onclick = async (event) => {
    event.preventDefault();
    if (link.ariaBusy === "true") return;
    link.ariaBusy = true;
    write(note, "Preparing the file\u2026");
    try {
      // A long span takes its time, so the monitor is first asked whether it answers at all.
      await fetch("alive", { signal: AbortSignal.timeout(PATIENCE_MS) });
      const answer = await fetch(link.href);
      if (answer.ok) save(await answer.blob(), answer.headers.get("Content-Disposition").split('"')[1]);
      write(note, answer.ok ? "" : await answer.text());
    } catch {
      write(note, "The file cannot be downloaded, since the monitor does not answer.");
    }
    link.ariaBusy = false;
  };
}

function save(blob, download) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}
