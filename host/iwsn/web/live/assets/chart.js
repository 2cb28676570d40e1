// One value over time. A point stands for many readings: the line is their mean, and the band their range.
"use strict";

function makeChart(zoomAt) {
  const [TOP, BOTTOM, RIGHT] = [10, 22, 10];
  const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 7200, 14400].map((m) => m * MINUTE);
  const MOST_DOTS = 70;
  const svg = document.createElementNS(byId("map").namespaceURI, "svg");
  const [title, readout] = [element("strong", ""), element("span", "", "readout")];
  const figure = element("figure", [element("figcaption", [title, readout]), svg]);
  let series, trend, x, cursor;
  let pointed = null; // the time under the cursor

  const rounded = (value, digits) => Number(value.toPrecision(digits));

  svg.tabIndex = 0;
  svg.setAttribute("role", "slider");

  function add(name, attributes, text = "") {
    const made = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    made.textContent = text;
    return svg.appendChild(made);
  }

  // Round values that take in the whole range, also that of a value that never changes.
  function valueTicks(values) {
    let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    if (high - low <= Math.abs(high) * 1e-7) {
      const margin = Math.abs(high) / 100 || 1;
      [low, high] = [low && low - margin, high + margin];
    }
    const power = 10 ** Math.floor(Math.log10((high - low) / 4));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (high - low) / 4);
    const first = Math.floor(low / step);
    return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, n) => rounded((first + n) * step, 12));
  }

  // Round times of the local day, with their labels.
  function timeTicks(most) {
    const step = TIME_STEPS.find((each) => (trend.until - trend.since) / each <= most) ?? TIME_STEPS.at(-1);
    const ahead = (time) => -new Date(time * 1000).getTimezoneOffset() * MINUTE;
    const ticks = [];
    for (let local = Math.ceil((trend.since + ahead(trend.since)) / step) * step; ; local += step) {
      const time = local - ahead(local - ahead(local));
      if (time > trend.until) return ticks;
      ticks.push([time, local % DAY ? minuteOf(time) : dayOf(time)]);
    }
  }

  // The stretches that a line may join: nothing is missing in them, and nothing has failed outright.
  function runs() {
    const found = [];
    series.points.forEach((point, n) => {
      if (!point.good) return;
      if (point.joined && series.points[n - 1].good) found.at(-1).push(point);
      else found.push([point]);
    });
    return found;
  }

  function draw() {
    const { clientWidth: width, clientHeight: height } = svg;
    if (!series || !width) return;
    const { limits, newest } = series;
    const good = series.points.filter((point) => point.good);
    const marked = [...series.scale, ...limits.map(([, level]) => level), newest?.value].filter(Number.isFinite);
    const ticks = valueTicks([...good.flatMap(({ low, high }) => [low, high]), ...marked]);
    const left = Math.max(48, 12 + 7 * Math.max(...ticks.map((tick) => String(tick).length)));
    const [right, floor] = [width - RIGHT, height - BOTTOM];
    const share = (time) => Math.min(1, Math.max(0, (time - trend.since) / (trend.until - trend.since)));
    const y = (value) => floor - ((floor - TOP) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
    const path = (className, parts) => add("path", { class: className, d: parts.join("") });
    const through = (points, key) => points.map((point) => `${x(point.time)} ${y(point[key])}`).join("L");
    x = (time) => left + (right - left) * share(time);

    svg.replaceChildren();
    for (const { time, until } of trend.gaps) {
      add("rect", { class: "gap", x: x(time), y: TOP, width: Math.max(3, x(until) - x(time)), height: floor - TOP });
    }
    const times = timeTicks((right - left) / 70);
    path("grid", [...ticks.map((tick) => `M${left} ${y(tick)}H${right}`), ...times.map(([t]) => `M${x(t)} ${TOP}V${floor}`)]);
    for (const tick of ticks) add("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tick);
    for (const [time, text] of times) add("text", { x: Math.min(x(time), width - 20), y: height - 5, "text-anchor": "middle" }, text);
    // The labels take turns at the two ends, so that those of close limits do not cover each other.
    limits.forEach(([label, level], n) => {
      const place = n % 2 ? { x: right - 4, "text-anchor": "end" } : { x: left + 4 };
      path("limit", [`M${left} ${y(level)}H${right}`]);
      add("text", { ...place, y: Math.max(TOP, y(level) - 3), class: "limit-label" }, `${label} ${withUnit(level, series.unit)}`);
    });
    const joined = runs();
    const dotted = good.length <= MOST_DOTS ? good : joined.filter((run) => run.length === 1).flat();
    path("band", joined.map((run) => `M${through(run, "high")}L${through([...run].reverse(), "low")}Z`));
    path("line", joined.map((run) => `M${through(run, "mean")}`));
    path("dots", dotted.map((point) => `M${through([point], "mean")}h0`));
    path("failed", series.points.filter((point) => point.failed).map(({ time }) => `M${x(time)} ${floor}v-8`));
    if (Number.isFinite(newest?.value)) add("circle", { class: "newest", cx: x(newest.time), cy: y(newest.value), r: 4 });
    cursor = add("line", { class: "cursor", y1: TOP, y2: floor });
    read();
  }

  function nearest(distanceOf) {
    const distances = series.points.map(distanceOf);
    return distances.indexOf(Math.min(...distances));
  }
  const pointedPlace = () => (pointed === null ? -1 : nearest(({ time }) => Math.abs(time - pointed)));

  function inWords(points) {
    const good = points.filter((point) => point.good);
    const total = (of) => points.reduce((sum, point) => sum + of(point), 0);
    const failures = total((point) => point.failed);
    const failed = failures ? [`${failures.toLocaleString("en")} failed`] : [];
    if (!good.length) return failed.join();
    const [low, high] = [Math.min(...good.map((point) => point.low)), Math.max(...good.map((point) => point.high))];
    const mean = total((point) => point.mean * point.good) / total((point) => point.good);
    // The mean gets the digits that place it in the range, to about a hundredth.
    const digits = 3 + Math.max(0, Math.round(Math.log10(Math.abs(mean) / (high - low))));
    const range = low === high ? "" : `min ${low}, mean ${rounded(mean, digits)}, max `;
    return [range + withUnit(high, series.unit), ...failed].join(", ");
  }

  // Say what is under the cursor; or, with none, sum up the span.
  function read() {
    const place = pointedPlace();
    const point = series.points[place];
    write(readout, point ? `${momentOf(point.time)}: ${inWords([point])}` : inWords(series.points));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, point ? x(point.time) : -9);
    svg.ariaValueMax = series.points.length;
    svg.ariaValueNow = place + 1;
    svg.ariaValueText = readout.textContent;
  }

  function pointAt(place) {
    if (!series) return;
    pointed = series.points[place]?.time ?? null;
    read();
  }

  svg.onpointermove = svg.onpointerdown = ({ clientX }) => {
    if (!series) return;
    const across = clientX - svg.getBoundingClientRect().left;
    pointAt(nearest(({ time }) => Math.abs(x(time) - across)));
  };
  svg.onblur = () => pointAt(-1);
  svg.onpointerleave = ({ pointerType }) => pointerType === "mouse" && pointAt(-1);
  svg.ondblclick = () => pointed !== null && zoomAt(pointed);
  svg.onkeydown = (event) => {
    if (!series) return;
    const last = series.points.length - 1;
    const move = { ArrowLeft: -1, ArrowRight: 1, PageDown: -20, PageUp: 20, Home: -Infinity, End: Infinity }[event.key];
    if (event.key === "Enter") svg.ondblclick();
    if (!move || event.altKey) return;
    event.preventDefault();
    pointAt(Math.max(0, Math.min(last, (pointed === null ? last + 1 : pointedPlace()) + move)));
  };
  new ResizeObserver(draw).observe(figure);

  figure.show = (...shown) => {
    [series, trend] = shown;
    svg.ariaLabel = `${series.name || "value"}${series.unit && ` (${series.unit})`}`;
    write(title, svg.ariaLabel);
    draw();
  };
  figure.empty = () => {
    series = null;
    svg.replaceChildren();
    write(readout, "");
  };
  return figure;
}
