// The two charts of a journey, as Plotly figures. Distances are in km from the start of the route.

import { clockOf, plural, seconds, zoneName } from "../format.js";

const DAY = 86400;
const MARGIN = { l: 68, r: 24, t: 26, b: 54 };
const EDGE = 8;
const LETTER_PIXELS = 6.6;
const LONGEST_NAME = 22;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads some tags, entities and `%{templates}` in a text.
const plain = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const stroke = (name, width, dash) => ({ mode: "lines", line: { color: colour(name), width, dash } });
const isStop = (call) => call.kind === "Stopping_Point";
const placed = (line) => line.calls.filter((call) => call.distance !== null);

/** Local time where the SP gives it. Placeholders in the years 0001 and 9999 could not be moved. */
export const offsetOf = (call) => (/^(0001|9999)/.test(call.arrival ?? call.departure ?? call.planned_arrival) ? 0 : (call.utc_offset ?? 0));
export const firstOffset = (line) => offsetOf(line.calls.find((call) => call.arrival ?? call.departure) ?? {});

const axis = (title, more) => ({
  title: { text: title, standoff: 10, font: { size: 12 } },
  ticklabelstandoff: 4,
  gridcolor: colour("grid"),
  zeroline: false,
  fixedrange: true,
  ...more,
});

/** Names as many timing points as there is room for: the ends first, then stops, then the rest. */
function names(line, [from, to], width) {
  const room = width - MARGIN.l - MARGIN.r;
  const calls = placed(line).filter(({ distance }) => from <= distance / 1000 && distance / 1000 <= to);
  const taken = [];
  return [...calls.filter(isStop).slice(-1), ...calls.filter(isStop), ...calls].flatMap((call) => {
    const text = call.name.length > LONGEST_NAME ? `${call.name.slice(0, LONGEST_NAME - 1)}…` : call.name;
    const [at, half] = [((call.distance / 1000 - from) / (to - from)) * room, (text.length * LETTER_PIXELS) / 2 + 5];
    const centre = Math.min(Math.max(at, half - MARGIN.l), room + MARGIN.r - EDGE - half);
    if (taken.some((other) => Math.abs(other.centre - centre) < other.half + half)) return [];
    taken.push({ centre, half });
    const font = { color: colour(isStop(call) ? "ink" : "quiet") };
    return { x: call.distance / 1000, xshift: centre - at, y: 1, yref: "paper", yanchor: "bottom", showarrow: false, text: plain(text), font };
  });
}

const upright = (distance, line) => ({ type: "line", x0: distance / 1000, x1: distance / 1000, y0: 0, y1: 1, yref: "paper", layer: "below", line });

function alongLine(line, { width, range }, anchor) {
  const whole = [0, line.length / 1000];
  return {
    meta: whole,
    margin: MARGIN,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("quiet") },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: colour("ink"), bordercolor: colour("ink"), font: { color: "#fff" } },
    xaxis: axis("Distance (km)", { range: [...(range ?? whole)], fixedrange: false, showgrid: false, ticks: "outside", tickcolor: colour("rule"), linecolor: colour("rule"), anchor }),
    // A line for each stop, and a tick under the names for each point that is passed.
    shapes: placed(line).map((call) =>
      isStop(call)
        ? upright(call.distance, { color: colour("stop"), width: 1, dash: "3px,3px" })
        : { ...upright(call.distance, { color: colour("stop"), width: 1 }), y0: 0.97 },
    ),
    annotations: names(line, range ?? whole, width),
  };
}

/** Stretches as one stepped line, which drops to zero where nothing is known. */
function steps(stretches) {
  const points = stretches.flatMap(([from, to, value], index) => [
    ...(stretches[index - 1]?.[1] >= from - 1 ? [] : [[from, 0]]),
    [from, value],
    [to, value],
    ...(stretches[index + 1]?.[0] <= to + 1 ? [] : [[to, 0]]),
  ]);
  return { x: points.map(([distance]) => distance / 1000), y: points.map(([, value]) => value), fill: "tozeroy" };
}

const tip = (text) => ({ hovertemplate: `${text}<extra></extra>` });
const highest = (values, least) => values.reduce((most, value) => Math.max(most, value ?? 0), least);

export function speedFigure(line, trail, position, view) {
  if (!line.length) return { lacks: "No segment profile of this route is stored." };
  const limits = line.restrictions.filter((each) => each.type === "ASR" && each.holds && each.start !== null && each.speed !== null);
  const moving = trail.filter((each) => each.speed !== null);
  const top = highest([...line.speeds.map((each) => each[2]), ...[...limits, ...moving].map((each) => each.speed)], line.speeds.length ? 40 : 100) * 1.1;
  const decisive = line.decisive_gradients;
  const slopes = [...line.gradients, ...decisive];
  const steepest = highest(slopes.map((each) => Math.abs(each[2])), 5) * 1.15;
  const sloped = slopes.length > 0;
  const stops = placed(line).filter(isStop);
  const data = [
    { name: "Line speed", ...steps(line.speeds), ...stroke("line", 1.5), fillcolor: colour("line-fill"), ...tip("Line speed %{y} km/h at km %{x:.1f}") },
    {
      name: "Restriction",
      x: limits.flatMap(({ start, end }) => [start / 1000, end / 1000, null]),
      y: limits.flatMap(({ speed }) => [speed, speed, null]),
      ...stroke("limit", 3),
      ...tip("Restriction to %{y} km/h at km %{x:.1f}"),
    },
    line.gradients.length && { name: "Gradient", yaxis: "y2", ...steps(line.gradients), ...stroke("slope", 1), fillcolor: colour("slope-fill"), ...tip("Gradient %{y} ‰ at km %{x:.1f}") },
    decisive.length && {
      name: "Decisive gradient",
      yaxis: "y2",
      x: decisive.flatMap(([from, to]) => [from / 1000, to / 1000, null]),
      y: decisive.flatMap(([, , value]) => [value, value, null]),
      ...stroke("slope", 2),
      mode: "lines+markers",
      marker: { size: 6 },
      cliponaxis: false,
      ...tip("Decisive gradient %{y} ‰ at km %{x:.1f}"),
    },
    {
      name: "Stop",
      x: stops.map((call) => call.distance / 1000),
      y: stops.map(() => 0),
      text: stops.map((call) => plain(call.name)),
      mode: "markers",
      marker: { size: 8, color: "#fff", line: { color: colour("ink"), width: 1.5 } },
      cliponaxis: false,
      ...tip("%{text}, km %{x:.1f}"),
    },
    {
      name: "Reported",
      x: moving.map((each) => each.distance / 1000),
      y: moving.map((each) => each.speed),
      text: moving.map((each) => clockOf(each.time)),
      ...stroke("reported", 2.5),
      ...tip("%{y:.0f} km/h at km %{x:.1f}, %{text} UTC"),
    },
  ].filter(Boolean);
  const layout = {
    ...alongLine(line, view, sloped ? "y2" : "y"),
    height: sloped ? 340 : 260,
    yaxis: axis("Speed (km/h)", { domain: [sloped ? 0.3 : 0, 1], range: [0, top] }),
  };
  // Even an invisible axis has its background painted, which would cover the low speeds.
  if (sloped) layout.yaxis2 = axis("Gradient (‰)", { domain: [0, 0.23], range: [-steepest, steepest], nticks: 4, zeroline: true, zerolinecolor: colour("rule") });
  for (const { start, end, speed } of limits) {
    layout.shapes.push({ type: "rect", x0: start / 1000, x1: end / 1000, y0: speed, y1: top, fillcolor: colour("limit-fill"), line: { width: 0 } });
  }
  if (position) {
    data.push(here(position.distance, position.speed ?? 0));
    layout.shapes.push(upright(position.distance, { color: colour("reported"), width: 1 }));
  }
  const legend = [
    line.speeds.length && ["line", "Line speed"],
    limits.length && ["limit", "Restriction"],
    line.gradients.length && ["slope", "Gradient, + is uphill"],
    decisive.length && ["decisive", "Decisive gradient, + is uphill"],
    stops.length && ["stop", "Stop"],
    moving.length && ["reported", "Reported"],
    position && ["here", "Train"],
  ].filter(Boolean);
  const unknown = [
    !line.speeds.length && "No line speed: it is read from StaticSpeedProfile, not from network-specific parameters.",
    !sloped && "No gradient: it is read from Gradient, GradientAverage, GradientSteepest and DecisiveGradientArea.",
  ];
  return { data, layout, legend, note: unknown.filter(Boolean).join(" ") || false };
}

const here = (distance, y) => ({
  name: "Train",
  x: [distance / 1000],
  y: [y],
  mode: "markers",
  marker: { size: 13, color: colour("reported"), line: { color: "#fff", width: 2 } },
  cliponaxis: false,
  ...tip("The train, at km %{x:.1f}"),
});

const visits = (line, ...choices) =>
  placed(line).flatMap((call) =>
    choices.map((choose) => ({ distance: call.distance, time: choose(call), name: call.name })).filter((each) => each.time),
  );

export function timeFigure(line, trail, view) {
  const inForce = visits(line, (call) => call.arrival ?? call.planned_arrival, (call) => call.departure);
  const planned = visits(line, (call) => call.planned_arrival ?? call.arrival, (call) => call.planned_departure ?? call.departure);
  const times = (inForce.length ? inForce : trail).map((each) => seconds(each.time)).sort((a, b) => a - b);
  if (!line.length || !times.length) return { lacks: "There is no timing point with a time and a place, and no report." };

  // One time in the year 9999 would flatten the rest. And as the axis shows only the time of day, all are
  // moved by whole days to a year that Plotly can draw.
  const middle = times[times.length >> 1];
  const isNear = (each) => Math.abs(seconds(each.time) - middle) < DAY;
  const offset = firstOffset(line);
  const onAxis = (each) => new Date((seconds(each.time) + offset - Math.floor(middle / DAY - 2) * DAY) * 1000).toISOString().slice(0, 19);
  const trace = (name, points, style) => ({
    name,
    x: points.filter(isNear).map((each) => each.distance / 1000),
    y: points.filter(isNear).map(onAxis),
    text: points.filter(isNear).map((each) => plain(each.name ?? "Reported")),
    ...style,
    ...tip(`%{text}, km %{x:.1f}, %{y|%H:%M:%S} ${zoneName(offset)}`),
  });
  const replanned = JSON.stringify(planned) !== JSON.stringify(inForce);
  const latest = trail.filter(isNear).at(-1);
  const data = [
    replanned && trace("Planned", planned, stroke("stop", 1.5, "5px,4px")),
    trace("JP", inForce, { ...stroke("line", 1.5), mode: "lines+markers", marker: { size: 5 } }),
    trace("Reported", trail, stroke("reported", 2.5)),
    latest && here(latest.distance, onAxis(latest)),
  ].filter(Boolean);
  const tickformatstops = [{ dtickrange: [null, 59_999], value: "%H:%M:%S" }, { dtickrange: [60_000, null], value: "%H:%M" }];
  const layout = { ...alongLine(line, view, "y"), height: 320, yaxis: axis(`Time (${zoneName(offset)})`, { type: "date", autorange: "reversed", automargin: true, tickformatstops }) };
  const far = [[inForce, "timetable time"], [trail, "report"]]
    .map(([points, noun]) => [points.length - points.filter(isNear).length, noun])
    .filter(([number]) => number)
    .map(([number, noun]) => plural(number, noun));
  const legend = [replanned && ["planned", "Planned"], ["line", "JP in force"], latest && ["reported", "Reported"]].filter(Boolean);
  return { data, layout, legend, note: far.length > 0 && `Left out, being over a day from the rest of the journey: ${far.join(" and ")}.` };
}
