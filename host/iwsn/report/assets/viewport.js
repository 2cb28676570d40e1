// Which part of the plant the map shows, and the mouse, fingers and keys that change it.
"use strict";

const viewport = (() => {
  const svg = byId("map");
  const CLICK_PX = 5; // A press that moves less is a click.
  const KEY_STEP_PX = 40;
  const FINE_KEY_STEP_PX = 4;
  const ZOOM_STEP = 1.6;
  const [LEAST_SPAN_M, MOST_SPAN_M] = [0.5, 2e7];
  const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

  // The place in the middle, and the metres across the shorter side. Both outlast a change of room.
  let view = { x: 0, y: 0, span: 100 };
  let room = svg.getBoundingClientRect();
  const handlers = { change() {}, click() {}, press() {}, arrow() {} };

  const scale = () => Math.max(1, Math.min(room.width, room.height)) / view.span;
  const middle = () => [room.width / 2, room.height / 2];
  const onScreen = ({ x, y }) => [(x - view.x) * scale() + room.width / 2, (y - view.y) * scale() + room.height / 2];
  const onGround = ([x, y]) => ({ x: (x - room.width / 2) / scale() + view.x, y: (y - room.height / 2) / scale() + view.y });

  function show(next) {
    view = { ...next, span: Math.max(LEAST_SPAN_M, Math.min(MOST_SPAN_M, next.span)) };
    handlers.change();
  }

  const pan = (dx, dy) => show({ ...view, x: view.x - dx / scale(), y: view.y - dy / scale() });

  function zoom(factor, point = middle()) {
    const fixed = onGround(point);
    const span = Math.max(LEAST_SPAN_M, Math.min(MOST_SPAN_M, view.span / factor));
    const kept = span / view.span;
    show({ x: fixed.x + (view.x - fixed.x) * kept, y: fixed.y + (view.y - fixed.y) * kept, span });
  }

  function fit(places) {
    if (!places.length) return;
    room = svg.getBoundingClientRect();
    const range = (axis) =>
      places.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
    const [[x0, x1], [y0, y1]] = [range("x"), range("y")];
    const fitting = Math.min((room.width * 0.85) / (x1 - x0 + 1), (room.height * 0.82) / (y1 - y0 + 1));
    show({ x: (x0 + x1) / 2, y: (y0 + y1) / 2, span: Math.min(room.width, room.height) / fitting || view.span });
  }

  function pointOf(event) {
    const { left, top } = svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  // Where each finger or the mouse last was. `drag` is set if the page has taken the press for its own.
  const pointers = new Map();
  let travelled = 0;
  let drag = null;

  svg.addEventListener("pointerdown", (event) => {
    if (event.button > 1) return;
    pointers.set(event.pointerId, pointOf(event));
    svg.setPointerCapture(event.pointerId);
    drag?.cancel();
    travelled = pointers.size > 1 || event.button ? Infinity : 0;
    drag = travelled ? null : handlers.press(pointOf(event));
  });

  svg.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [before, now] = [pointers.get(event.pointerId), pointOf(event)];
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    const [dx, dy] = [now[0] - before[0], now[1] - before[1]];
    pointers.set(event.pointerId, now);
    travelled += Math.hypot(dx, dy);
    if (other) {
      const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      pan(dx / 2, dy / 2);
      zoom(apart(now) / apart(before), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    } else if (!drag) pan(dx, dy);
    else if (travelled >= CLICK_PX) drag.move(now);
  });

  svg.addEventListener("pointerup", (event) => {
    if (!pointers.delete(event.pointerId)) return;
    if (travelled >= CLICK_PX) drag?.drop(pointOf(event));
    drag = null;
  });
  svg.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId) && cancelDrag());
  svg.addEventListener("click", (event) => travelled < CLICK_PX && handlers.click(pointOf(event)));

  function cancelDrag() {
    if (!drag) return false;
    drag.cancel();
    [drag, travelled] = [null, Infinity];
    pointers.clear();
    return true;
  }

  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400)), pointOf(event));
  });

  // From the keyboard, the arrows move the map under a cross, and Enter clicks there.
  svg.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = event.shiftKey ? FINE_KEY_STEP_PX : KEY_STEP_PX;
    const arrow = ARROWS[event.key];
    if (arrow) handlers.arrow(arrow, event.shiftKey) || pan(-arrow[0] * step, -arrow[1] * step);
    else if (event.key === "+" || event.key === "=") zoom(ZOOM_STEP);
    else if (event.key === "-") zoom(1 / ZOOM_STEP);
    else if (event.key === "Enter") handlers.click(middle());
    else return;
    event.preventDefault();
  });
  byId("zoom-in").onclick = () => zoom(ZOOM_STEP);
  byId("zoom-out").onclick = () => zoom(1 / ZOOM_STEP);

  new ResizeObserver(() => {
    const now = svg.getBoundingClientRect();
    if (!now.width || !now.height) return;
    room = now;
    handlers.change();
  }).observe(svg);

  return { view: () => view, room: () => room, scale, middle, show, fit, onScreen, onGround, pointOf, cancelDrag, handlers };
})();
