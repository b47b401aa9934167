// A train's charts, timetable and restrictions.

import { get } from "../api.js";
import { Chart } from "../chart.js";
import { badge, card, empty, h, notice, nothing, show, table } from "../dom.js";
import { firstOffset, offsetOf, speedFigure, timeFigure } from "./figures.js";
import { dayOf, km, plural, seconds, shifted, signed, time, zoneName } from "../format.js";

const KINDS = { Stopping_Point: "Stop", Passing_Point: "Pass", Skipped_Stopping_Point: "Stop skipped" };
const NAMED_MISSING = 3;

const firstTime = (line) => line.calls.map((call) => call.arrival ?? call.departure).find(Boolean);
const firstDay = (line) => (firstTime(line) ? dayOf(shifted(firstTime(line), firstOffset(line))) : "");

function timetable(line, distance) {
  if (!line.calls.length) return empty("No timing points", "This JP has a route, but no timetable.");
  const [day, first] = [firstDay(line), firstOffset(line)];
  const next = distance === null ? null : line.calls.find((call) => call.distance !== null && call.distance > distance - 1);
  const cell = (now, planned, offset) => {
    const shift = now && planned ? seconds(now) - seconds(planned) : 0;
    const zone = (now ?? planned) && offset !== first && h("span.quiet", ` ${zoneName(offset)}`);
    return h("td", time(now ?? planned, day, offset), zone, shift !== 0 && h("span.shift", { title: `Planned for ${planned}` }, signed(shift)));
  };
  const row = (call) =>
    h(
      "tr",
      { class: call.kind !== "Stopping_Point" && "passing", "aria-current": call === next && "step" },
      h("th.wraps", { scope: "row", title: call.id }, call.name),
      h("td.number", call.distance === null ? nothing() : km(call.distance)),
      h("td", call.kind === "Skipped_Stopping_Point" ? badge(KINDS[call.kind], "warn") : KINDS[call.kind]),
      cell(call.arrival, call.planned_arrival, offsetOf(call)),
      cell(call.departure, call.planned_departure, offsetOf(call)),
    );
  return table("Timetable", ["Timing point", ["km", "number"], "Call", "Arrival", "Departure"], line.calls.map(row));
}

function restrictions(line) {
  const row = (each) =>
    h(
      "tr",
      h("th", { scope: "row" }, each.kind, !each.holds && [" ", badge("Not during this journey")]),
      h("td.number", each.start === null ? nothing() : `${km(each.start)} – ${km(each.end)}`),
      h("td.number", each.speed === null ? nothing() : `${each.speed} km/h`),
      h("td", time(each.starts_at, "")),
      h("td", time(each.ends_at, "")),
      h("td.wraps", each.reason || nothing()),
    );
  const headings = ["Kind", ["km", "number"], ["Speed", "number"], "From (UTC)", "Until (UTC)", "Reason"];
  return line.restrictions.length > 0 && card("Restrictions", null, table("Restrictions", headings, line.restrictions.map(row)));
}

function warnings(line) {
  const { missing } = line;
  const more = missing.length > NAMED_MISSING ? ` and ${missing.length - NAMED_MISSING} more` : "";
  const year = firstTime(line)?.slice(0, 4);
  return [
    missing.length > 0 &&
      notice(
        "warn",
        `The gateway lacks ${plural(missing.length, "segment profile")} of this route: `,
        `${missing.slice(0, NAMED_MISSING).join(", ")}${more}. Distances leave out what is missing.`,
      ),
    ["0001", "9999"].includes(year) && notice("warn", `This timetable is in the year ${year}, so its times are placeholders. Delays mean nothing here.`),
  ];
}

export function journeyTab({ path }) {
  const [speed, running] = [new Chart("Speed over distance"), new Chart("Time over distance")];
  const [notes, calls, when, below] = [h("div.stack"), h("div.timetable", { tabindex: 0, role: "group", "aria-label": "Timetable" }), h("span.quiet.aside"), h("div")];
  const content = [notes, speed.element, h("div.halves.even", running.element, card("Timetable", when, calls)), below];
  const element = h("div.stack", h("div.card", empty("Loading…")));
  let line, drawn, followed;

  /** Brings the next timing point into view when it changes. In between, the user scrolls freely. */
  function follow() {
    const row = calls.querySelector("[aria-current]");
    if (!row || row.rowIndex === followed) return;
    followed = row.rowIndex;
    calls.scrollTop += row.getBoundingClientRect().top - calls.getBoundingClientRect().top - calls.clientHeight / 3;
  }

  async function refresh(train) {
    if (!train.jp) {
      drawn = null;
      const advice = train.available_at ? ["It is announced for ", time(train.available_at), " UTC."] : "The journey appears here once its JP is pushed.";
      return element.replaceChildren(h("div.card", empty("This train has no JP", advice)));
    }
    // A missing SP may be pushed at any time.
    if (line?.number !== train.jp.number || line.missing.length) line = await get(`console/${path}/line`);
    const report = train.last_report;
    const state = JSON.stringify([line.number, line.missing, report]);
    if (state === drawn) return;
    const { trail } = await get(`console/${path}/trail`);
    const position = (report?.distance ?? null) === null ? null : { distance: report.distance, speed: report.position.speed };
    if (notes.parentNode !== element) element.replaceChildren(...content);
    show(notes, warnings(line));
    show(when, firstTime(line) && `${firstDay(line)}, ${zoneName(firstOffset(line))}`);
    show(calls, timetable(line, position?.distance ?? null));
    follow();
    show(below, restrictions(line));
    const shown = await Promise.all([
      speed.draw((view) => speedFigure(line, trail, position, view)),
      running.draw((view) => timeFigure(line, trail, view)),
    ]);
    drawn = shown.every(Boolean) ? state : null;
  }

  return { element, refresh, close: () => [speed, running].forEach((chart) => chart.close()) };
}
