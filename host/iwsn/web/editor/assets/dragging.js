// What a press on the map takes hold of. Each function returns the handlers of a drag, or null.
"use strict";

const dragging = (() => {
  const HANDLE_PX = 9;
  const SNAP_PX = 18;
  const NUDGE_PX = 10;

  // A head that is let go this near to a mounting point takes it.
  const snap = () => SNAP_PX / viewport.scale();

  function shiftSince(start, point) {
    const [from, to] = [start, point].map(viewport.onGround);
    return ({ x, y }) => ({ x: x + to.x - from.x, y: y + to.y - from.y });
  }

  function ofNode(node, start) {
    let isLifted = false;
    const letGo = () => {
      overlay.drawGhost(null);
      overlay.showOpenings(null);
      tools.showHint();
    };
    return {
      move(point) {
        if (!isLifted && node.role === "head" && state.hasPlan) {
          overlay.showOpenings(node);
          byId("hint").textContent = `Green: every rule holds with ${node.id} there. Yellow: its links hold, but loads or routes may not.`;
        }
        isLifted = true;
        overlay.drawGhost(node, shiftSince(start, point)(node));
      },
      async drop(point) {
        await server.edit("move", { ...nameOf(node), to: toPair(shiftSince(start, point)(node)), snap: snap() });
        letGo();
        selection.choose(node);
      },
      cancel: letGo,
    };
  }

  // The chosen shape: by one corner, or whole by its outline or a circle's centre.
  function ofShape(start) {
    const [shape, number] = [selection.shape(), selection.shapeNumber()];
    if (!shape) return null;
    const corners = shape.corners.map(fromPair);
    const held = corners.findIndex((corner) => distance(viewport.onScreen(corner), start) < HANDLE_PX);
    if (held < 0 && shapeAt(start) !== number) return null;
    const isWhole = held < 0 || (shape.form === "circle" && held === 0);
    const at = (point) => corners.map((corner, n) => (isWhole || n === held ? shiftSince(start, point)(corner) : corner));
    return {
      move: (point) => overlay.drawSketch(shape.form, at(point)),
      drop: (point) => server.edit("reshape", { shape: number, corners: at(point).map(toPair) }),
      cancel: selection.show,
    };
  }

  function ofPicture(start) {
    const { bounds } = state.picture;
    const by = (point) => toPair(shiftSince(start, point)({ x: 0, y: 0 }));
    return {
      move: (point) => map.placePicture(bounds.map((edge, n) => edge + by(point)[n % 2])),
      drop: (point) => server.edit("move_picture", { by: by(point) }),
      cancel: () => map.placePicture(bounds),
    };
  }

  // An arrow key moves the chosen node, or the picture. Returns whether there was any to move.
  function nudge([dx, dy], isFine) {
    const step = (isFine ? 1 : NUDGE_PX) / viewport.scale();
    if (tools.current() === "shift") return server.edit("move_picture", { by: [dx * step, -dy * step] });
    const target = tools.current() === "select" && selection.node();
    if (!target) return false;
    return server.edit("move", () => {
      const { x, y } = selection.node() ?? target;
      return { ...nameOf(target), to: toPair({ x: x + dx * step, y: y + dy * step }), snap: step / 2 };
    });
  }

  const distance = ([x0, y0], [x1, y1]) => Math.hypot(x1 - x0, y1 - y0);

  function distanceToSide(point, a, b) {
    const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
    const along = Math.max(0, Math.min(1, ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy || 1)));
    return distance(point, [a[0] + along * dx, a[1] + along * dy]);
  }

  // The number of the shape whose outline is under a point of the screen, or -1.
  function shapeAt(point) {
    return state.shapes.findLastIndex(({ form, corners }) => {
      const ends = corners.map(fromPair).map(viewport.onScreen);
      if (form === "circle") return distance(point, ends[0]) < distance(...ends) + HANDLE_PX;
      if (form === "polygon") ends.push(ends[0]);
      return ends.slice(1).some((end, n) => distanceToSide(point, ends[n], end) < HANDLE_PX);
    });
  }

  return { ofNode, ofShape, ofPicture, nudge, shapeAt, snap, distance };
})();
