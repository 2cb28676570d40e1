// Times and values in words, and changing the page without taking the focus or a selection away.
"use strict";

const MINUTE = 60, HOUR = 3600, DAY = 86400;

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const withUnit = (value, unit) => (value === null ? "failed" : `${value}\u00a0${unit}`.trim());

function duration(seconds) {
  const [size, unit] = [[DAY, "d"], [HOUR, "h"], [MINUTE, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

const timeFormat = (options) => {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (time) => format.format(time * 1000);
};
const dayOf = timeFormat({ month: "short", day: "numeric" });
const minuteOf = timeFormat({ timeStyle: "short" });
const momentOf = timeFormat({ dateStyle: "medium", timeStyle: "medium" });

// A sensor's values, each with its name if it has several, and with the worst limit that it is beyond.
function valuesOf({ values = [], shown, beyond, uncertain }) {
  return values.map(([name, unit, value], n) => {
    const marks = [beyond[n], uncertain && value !== null && "uncertain"].filter(Boolean).join(", ");
    return `${values.length > 1 ? name : ""} ${withUnit(shown[n], unit)}${marks && ` (${marks})`}`.trim();
  });
}

function valueClass({ values, current, beyond, uncertain }) {
  return ["value", uncertain && "uncertain", values && !current && "old", beyond?.some(Boolean) && "beyond"].filter(Boolean).join(" ");
}

function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function button(text, onclick, className) {
  return Object.assign(element("button", text, className), { onclick });
}

// Give `parent` a child for each item. One whose key was there before is kept, and filled again.
function showEach(parent, items, keyOf, make, fill = () => {}) {
  const keys = new Set(items.map(keyOf));
  const before = new Map([...parent.children].map((child) => [child.key, child]));
  for (const [key, child] of before) if (!keys.has(key)) child.remove();
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = before.get(keyOf(item)) ?? Object.assign(make(item), { key: keyOf(item) });
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
    fill(child, item);
  }
}

const showTexts = (parent, texts, name, className) =>
  showEach(parent, [...new Set(texts)], String, (text) => element(name, text, className));
