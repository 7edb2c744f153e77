// Draws state.json once a second. All that comes from it is set as text, and never as markup.
"use strict";

const HEIGHT = 200, LEFT = 62, RIGHT = 14, TOP = 8, BOTTOM = 36;
const HELD = ["in force", "advice", "planned"];
const SILENT = {
  level: "unsafe", mode: "no answer",
  reason: "polympc does not answer: it has died, or has been cut off. What is shown is old",
  remedy: "Look at the plant: the last move may still be in force. The same command resumes the batch",
};

let latest = { name: "polympc", alarms: [] };

function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

const part = id => document.getElementById(id);
const style = kind => kind.replace(" ", "-");
const sentence = text => text && `${text.replace(/\.$/, "")}.`;

// Only what has changed is replaced, so that selected text stays selected. A selected value is held, and dimmed, if it `may`.
function patch(parent, children, mayHold) {
  children.forEach((child, i) => {
    const old = parent.childNodes[i], made = typeof child === "string" ? new Text(child) : child;
    if (!old) parent.append(made);
    else if (old.nodeName !== made.nodeName) old.replaceWith(made);
    else if (old instanceof Text) {
      const held = mayHold && old.data !== made.data && isSelected(old);
      if (mayHold) parent.classList.toggle("held", held);
      if (!held && old.data !== made.data) old.data = made.data;
    } else {
      for (const { name, value } of made.attributes) old.setAttribute(name, value);
      patch(old, [...made.childNodes], mayHold);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

const isSelected = node => !getSelection().isCollapsed && getSelection().containsNode(node, true);
const fill = (id, ...children) => patch(part(id), children, false);
const fillValues = (id, ...children) => patch(part(id), children, true);

// A line that stays keeps its element, wherever it now stands.
function list(id, lines) {
  for (const item of [...part(id).children]) if (!lines.includes(item.textContent)) item.remove();
  [...new Set(lines)].forEach((line, i) => {
    const there = part(id).children[i];
    if (there?.textContent !== line) part(id).insertBefore(element("li", line), there ?? null);
  });
  while (part(id).children.length > new Set(lines).size) part(id).lastChild.remove();
}

function extent(values) {
  const known = values.filter(value => value !== null);
  return known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
}

function ticks(low, high) {
  const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(10));
}

// A limit that lies far from the curves would flatten them, so it stays out of the frame. The table still gives it.
function frame(curves) {
  let [low, high] = extent(curves.filter(curve => curve.kind !== "limit").flatMap(curve => curve.y));
  const span = high - low || Math.abs(high) / 100 || 1;
  const near = curves.flatMap(curve => curve.y).filter(y => y !== null && y > low - 2 * span && y < high + 2 * span);
  [low, high] = extent([low, high, ...near]);
  const margin = 0.08 * Math.max(high - low, span, Math.abs(high) * 1e-6);
  return [low - margin, high + margin];
}

function outline(curve, x, y) {
  return curve.y.map((value, i) => {
    if (value === null) return "";
    const across = x(curve.x[i]).toFixed(1), up = y(value).toFixed(1);
    if (curve.kind === "lab result" || !i || curve.y[i - 1] === null) return `M${across} ${up}h0.1`;
    return HELD.includes(curve.kind) ? `H${across}V${up}` : `L${across} ${up}`;
  }).join("");
}

function chart(trend, state, first, last, width) {
  const [low, high] = frame(trend.curves), floor = HEIGHT - BOTTOM, edge = width - RIGHT;
  const x = time => LEFT + (edge - LEFT) * (time - first) / (last - first);
  const y = value => floor - (floor - TOP) * (value - low) / (high - low);
  const box = { x: LEFT, y: TOP, width: edge - LEFT, height: floor - TOP };
  const curves = trend.curves.map(curve => shape("path", { class: style(curve.kind), d: outline(curve, x, y) }));
  return element("section", element("h2", trend.title), shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img" },
    shape("rect", { ...box, class: "ahead", x: x(state.now), width: Math.max(edge - x(state.now), 0) }),
    ...ticks(low, high).flatMap(tick => [
      shape("path", { class: "grid", d: `M${LEFT} ${y(tick)}H${edge}` }),
      shape("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, tick)]),
    ...ticks(first, last).map(tick => shape("text", { x: x(tick), y: floor + 15, "text-anchor": "middle" }, tick)),
    shape("text", { x: (LEFT + edge) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, state.time),
    shape("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...curves)));
}

function showStanding(state, stale) {
  const count = state.alarms.length, alarms = count && !stale ? `, ${count} ALARM${count > 1 ? "S" : ""}` : "";
  const advising = !["in control", "partly in control", "control at risk"].includes(state.mode);
  document.title = `${state.mode.toUpperCase()}${alarms}: ${state.name}`;
  document.body.className = [state.level, stale ? "stale" : "", advising ? "advising" : ""].join(" ");
  fill("mode", state.mode);
  fill("reason", sentence(state.reason));
  fill("remedy", sentence(state.remedy));
  list("alarms", state.alarms);
}

function show(state) {
  const curves = state.trends.flatMap(trend => trend.curves), [first, last] = extent(curves.flatMap(curve => extent(curve.x)));
  const width = part("trends").firstChild?.clientWidth ?? Math.min(part("trends").clientWidth, 580);
  showStanding(state, state.mode === "not responding");
  fill("name", state.name);
  fillValues("heading", state.heading);
  fill("legend", ...[...new Set(curves.map(curve => curve.kind))].map(kind => element("li",
    shape("svg", { viewBox: "0 0 28 8" }, shape("path", { class: style(kind), d: kind === "lab result" ? "M14 4h0.1" : "M0 4H28" })), kind)));
  fill("trends", ...state.trends.map(trend => chart(trend, state, first, last > first ? last : first + 1, width)));
  fillValues("table", ...state.table.map(row => element("tr", ...row.map(cell => element("td", cell)))));
  list("events", state.events);
}

async function refresh() {
  try {
    show(latest = await (await fetch("state.json", { signal: AbortSignal.timeout(5000) })).json());
  } catch {
    if (!latest.ended) showStanding({ ...latest, ...SILENT }, true);
  }
  setTimeout(refresh, 1000);
}

refresh();
