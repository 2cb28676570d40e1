// Talking to iwsn, which holds the draft and knows the rules. The page only shows its answers.
"use strict";

const constants = JSON.parse(byId("constants").textContent);

// What iwsn last said of the draft. web/editor/scene.py and session.py make it.
let state;

const server = (() => {
  const token = new URLSearchParams(location.search).get("token");
  const handlers = { state() {}, error() {} };
  let queue = Promise.resolve();
  let waiting = 0;

  async function ask(route, body = {}) {
    const request = { method: "POST", headers: { "X-Iwsn-Token": token } };
    const answer = await fetch(route, { ...request, body: body instanceof Blob ? body : JSON.stringify(body) }).catch(() => {
      throw new Error("iwsn edit does not answer. Your work up to the last change is kept: run it again.");
    });
    if (!answer.ok) throw new Error(await answer.text());
    return answer.json();
  }

  // Actions go one at a time, in the order of the clicks. Each resolves to its answer, or to null.
  function act(route, body = () => ({})) {
    document.body.setAttribute("aria-busy", ++waiting > 0);
    queue = queue.then(async () => {
      try {
        const answer = await ask(route, body());
        await handlers.state(answer);
        return answer;
      } catch (error) {
        // The map may show what was hoped for, so it is put back as it is.
        await ask("state").then(handlers.state, () => state && handlers.state(state));
        handlers.error(error.message);
        return null;
      } finally {
        document.body.setAttribute("aria-busy", --waiting > 0);
      }
    });
    return queue;
  }

  // `details` may be a function, which is called once the actions before this one are done.
  const edit = (name, details = {}) =>
    act("edit", () => ({ edit: name, revision: state.revision, ...(details instanceof Function ? details() : details) }));

  return { ask, act, edit, handlers };
})();

// iwsn's y points up, and the map's down.
const toPair = ({ x, y }) => [x, -y];
const fromPair = ([x, y]) => ({ x, y: -y });
const nameOf = ({ role, id }) => ({ role, id });
