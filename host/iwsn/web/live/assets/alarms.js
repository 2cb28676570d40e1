// The alarms, which lead the page: each cause once, with what it affects and what to do about it.
"use strict";

const alarms = (() => {
  const FIRST_ALARMS = 8;
  const FIRST_AFFECTED = 6;
  const SHELVINGS = [[HOUR, "1 hour"], [8 * HOUR, "8 hours"], [DAY, "1 day"], [7 * DAY, "7 days"]];
  const KINDS = { deaf: "hears no head", instrument: "instrument fails", low_low: "low-low", high_high: "high-high" };
  const unfolded = new Set();
  let showsAll = false;
  let state, onChange;

  const keyOf = ({ id, node, kind, name }) => JSON.stringify([id, node, kind, name]);
  const isPressing = (alarm) => !alarm.ended && !alarm.shelved;

  // Another computer brings the token in the address that the monitor printed. It is not left there.
  const given = new URLSearchParams(location.search).get("token");
  if (given) {
    kept.set("token", given);
    history.replaceState(history.state, "", location.pathname + location.hash);
  }
  const token = () => state.token ?? (state.remote_changes ? kept.get("token") : null);

  // A failure is said in `note`, beside the button that was pressed.
  async function order(ids, seconds, note) {
    const request = { method: "POST", headers: { "X-Iwsn-Token": token() }, body: JSON.stringify({ ids, seconds }) };
    try {
      const answer = await fetch("alarms", { ...request, signal: AbortSignal.timeout(PATIENCE_MS) });
      write(note, answer.ok ? "" : await answer.text());
    } catch {
      write(note, "Nothing was changed, since the monitor does not answer.");
    }
    onChange();
  }

  function makeAlarm(alarm) {
    const { id, node, kind, name } = alarm;
    const note = Object.assign(element("p", "", "failure"), { role: "alert" });
    const choices = SHELVINGS.map(([seconds, text]) => Object.assign(element("option", text), { value: seconds }));
    const lasting = Object.assign(element("select", choices), { ariaLabel: "Time on the shelf" });
    const fold = () => {
      if (!unfolded.delete(keyOf(alarm))) unfolded.add(keyOf(alarm));
      show();
    };
    const parts = {
      facts: element("p", "", "fine"),
      message: element("p", ""),
      advice: element("p", "", "advice"),
      affected: element("span", []),
      fold: button("", fold, "node"),
      acknowledge: button("Acknowledge", () => order([id], null, note)),
      shelve: element("span", [button("Shelve for", () => order([id], Number(lasting.value), note)), lasting]),
      unshelve: button("Unshelve", () => order([id], 0, note)),
    };
    parts.affects = element("p", ["Affects ", parts.affected, parts.fold], "affected");
    parts.buttons = element("div", [parts.acknowledge, parts.shelve, parts.unshelve], "row");
    const what = [name, KINDS[kind] ?? kind.replaceAll("_", " ")].filter(Boolean).join(" ");
    const title = element("h3", [named.has(node) ? nodeButton(named.get(node)) : node, `: ${what}`]);
    const { facts, message, advice, affects, buttons } = parts;
    return Object.assign(element("article", [title, facts, message, advice, affects, buttons, note]), { parts, tabIndex: -1 });
  }

  function factsOf({ priority, time, ended, past, acknowledged, shelved_until }) {
    const when = ended
      ? `${past ? "found in a backlog; " : ""}${momentOf(time)}, over after ${duration(ended - time)}`
      : `for ${duration(state.now - time)}`;
    const shelved = shelved_until && `shelved until ${momentOf(shelved_until)}`;
    return [`${priority} priority`, when, acknowledged && "acknowledged", shelved].filter(Boolean).join(" \u00b7 ");
  }

  function fillAlarm(card, alarm) {
    const { parts } = card;
    const affected = alarm.ended ? [] : alarm.affected.filter((id) => named.has(id));
    const isUnfolded = unfolded.has(keyOf(alarm));
    const focused = card.contains(document.activeElement) && document.activeElement;
    card.className = ["cause", isPressing(alarm) ? alarm.priority : "quiet", alarm.acknowledged ? "" : "new"].join(" ");
    write(parts.facts, factsOf(alarm));
    write(parts.message, alarm.message);
    write(parts.advice, (!alarm.ended && alarm.advice) || "");
    showEach(parts.affected, isUnfolded ? affected : affected.slice(0, FIRST_AFFECTED), String, (id) => nodeButton(named.get(id)));
    write(parts.fold, isUnfolded ? "Show fewer" : `Show all ${affected.length}`);
    parts.fold.hidden = affected.length <= FIRST_AFFECTED;
    parts.affects.hidden = !affected.length;
    parts.buttons.hidden = !token() || alarm.id === null;
    parts.acknowledge.hidden = alarm.acknowledged;
    parts.shelve.hidden = alarm.shelved;
    parts.unshelve.hidden = !alarm.shelved;
    if (focused && focused.closest("[hidden]")) card.focus();
  }

  function show() {
    const all = state.alarms;
    const hadFocus = byId("causes").contains(document.activeElement);
    showEach(byId("causes"), showsAll ? all : all.slice(0, FIRST_ALARMS), keyOf, makeAlarm, fillAlarm);
    if (hadFocus && !byId("causes").contains(document.activeElement)) byId("alarms-title").focus({ preventScroll: true });
    byId("all-alarms").hidden = all.length <= FIRST_ALARMS;
    write(byId("all-alarms"), showsAll ? "Show fewer" : `Show all ${all.length} alarms`);
    byId("acknowledge-all").hidden = !token() || unacknowledged().length < 2;
    byId("no-alarm").hidden = all.length > 0;
    byId("read-only").hidden = Boolean(token()) || !all.length || state.replay;
    write(byId("read-only"), state.remote_changes
      ? "To acknowledge or shelve, open the address with the token that the monitor printed."
      : "Alarms are acknowledged and shelved on the monitor's own computer.");
  }

  const unacknowledged = () => state.alarms.filter(({ id, acknowledged }) => id !== null && !acknowledged);
  byId("acknowledge-all").onclick = () => order(unacknowledged().map(({ id }) => id), null, byId("alarms-note"));
  byId("all-alarms").onclick = () => {
    showsAll = !showsAll;
    show();
  };

  function follow(newer) {
    state = newer;
    show();
  }

  return { follow, isPressing, whenChanged: (handler) => (onChange = handler) };
})();
