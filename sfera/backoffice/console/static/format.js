// How values are written on all pages. Times come as UTC, and are cut from their text: the browser's zone cannot slip in.

import { badge, h, nothing } from "./dom.js";

export const seconds = (time) => Date.parse(time) / 1000;
export const dayOf = (time) => time.slice(0, 10);
export const clockOf = (time) => time.slice(11, 19);
export const today = () => dayOf(new Date().toISOString());
export const km = (metres) => (metres / 1000).toFixed(1);
export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** The text of a time as a clock shows it that is `offset` seconds ahead of UTC. */
export const shifted = (time, offset) => (offset ? new Date(Date.parse(time) + offset * 1000).toISOString() : time);

export const zoneName = (offset) => (offset ? `UTC${offset < 0 ? "−" : "+"}${new Date(Math.abs(offset) * 1000).toISOString().slice(11, 16)}` : "UTC");

/** With its date only where that is not `day`. */
export function time(value, day = today(), offset = 0) {
  if (!value) return nothing();
  const title = `${dayOf(value)} ${clockOf(value)} UTC`;
  const local = shifted(value, offset);
  return h("time", { datetime: value, title }, dayOf(local) !== day && h("span.quiet", `${dayOf(local)} `), clockOf(local));
}

function span(length) {
  if (length < 60) return `${length} s`;
  if (length < 3600) return `${Math.floor(length / 60)} min${length % 60 ? ` ${length % 60} s` : ""}`;
  if (length < 86400) return `${Math.floor(length / 3600)} h ${Math.floor((length % 3600) / 60)} min`;
  return `${count(Math.round(length / 86400))} d`;
}

export const signed = (length) => `${length < 0 ? "−" : "+"}${span(Math.abs(Math.round(length)))}`;

export function delay(length) {
  if (length === null || length === undefined) return nothing();
  if (Math.abs(length) < 30) return badge("On time", "good");
  // A day or more is no delay: the clock is not on the timetable's date, as in a test.
  if (length < 0 || length >= 86400) return badge(signed(length));
  return badge(signed(length), length < 300 ? "warn" : "bad");
}

const unescaped = (level) =>
  level.replace(/(~[0-9A-F]{2})+/g, (run) =>
    new TextDecoder().decode(Uint8Array.from(run.slice(1).split("~"), (pair) => parseInt(pair, 16))),
  );

/** A train's name in topics, as its number and its date. */
export function nameOf(train) {
  const [, number, day, more] = train.match(/^(.+?)_(\d{4}-\d\d-\d\d)(?:_(.+))?$/) ?? [null, train];
  return { number: unescaped(more ? `${number} (${more})` : number), day };
}

export const deviceName = ({ device, driving }) => [
  h("span.dot", { class: driving && "good", title: driving ? "Driving" : "Not driving" }),
  device,
  driving && h("span.unseen", " (driving)"),
];

export const modeOf = (session) => [
  session.driving_mode ?? h("span.quiet", "Not reported"),
  session.out_of_reach && [" ", badge("Out of reach", "warn")],
];

/** The version in force, and whether the cabs are kept from it or it holds no journey. */
export const jpVersion = ({ jp, held }) => [
  jp.version,
  ["Invalid", "Unavailable"].includes(jp.status) && [" ", badge(jp.status, "bad")],
  held && [" ", badge("Held", "warn")],
];

/** The JP version that a device was sent, against the one that it says it uses. */
export function jpInUse({ jp_sent: sent, jp_in_use: used }) {
  if (!sent && !used) return nothing();
  const behind = sent && used && sent !== used;
  return [sent ?? nothing(), h("span.quiet", " / "), behind ? badge(`${used}, behind`, "warn") : (used ?? nothing())];
}

const TONES = { acknowledged: "good", rejected: "bad", unanswered: "warn" };
export const deliveryState = (state) => (state ? badge(state[0].toUpperCase() + state.slice(1), TONES[state]) : nothing());
