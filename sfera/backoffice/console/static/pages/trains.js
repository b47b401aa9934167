// The table of trains. Only the page that is shown is fetched, however many trains there are.

import { get, trainPath } from "../api.js";
import { badge, empty, h, nothing, option, show, table } from "../dom.js";
import { count, delay, deviceName, jpInUse, jpVersion, modeOf, nameOf, time } from "../format.js";

const PAGE = 50;
const HEADINGS = [
  "Train",
  "Date",
  ["Undertaking", "wide"],
  ["JP", "wide"],
  "Devices",
  ["Edition", "wider"],
  ["Mode", "wider"],
  ["JP sent / in use", "wide"],
  ["Last report (UTC)", "wide"],
  ["Delay", "number"],
];

function row(train) {
  const { number, day } = nameOf(train.train);
  const { jp, last_report: report } = train;
  // A device's text session says nothing that its DAS session does not.
  const sessions = train.devices.filter(
    (each) => each.service === "DAS" || !train.devices.some((other) => other.service === "DAS" && other.device === each.device),
  );
  const perDevice = (cell, kind) => h("td", { class: kind }, sessions.length ? sessions.map((each) => h("div.clipped", cell(each))) : nothing());
  // The link is for the keyboard and for a new tab. Selecting text in the row is not a click on it.
  const onclick = ({ target }) => {
    if (!target.closest("a") && getSelection().isCollapsed) location.hash = `#/${trainPath(train)}`;
  };
  return h(
    "tr.opens",
    { "data-key": trainPath(train), onclick },
    h("th", { scope: "row" }, h("a", { href: `#/${trainPath(train)}` }, number)),
    h("td", day ?? nothing()),
    h("td.wide", train.company),
    h("td.wide", jp ? jpVersion(train) : h("span.quiet", "None")),
    perDevice(deviceName),
    perDevice((each) => each.edition, "wider"),
    perDevice(modeOf, "wider"),
    perDevice(jpInUse, "wide"),
    h("td.wide", time(report?.received_at), report?.interrupted && [" ", badge("Interrupted", "bad")]),
    h("td.number", delay(report?.delay)),
  );
}

export function trainsPage({ query, refresh }) {
  let number = Math.min(Math.max(parseInt(query.get("page"), 10) || 1, 1), 1e6);
  let last = 1;
  const search = h("input", {
    type: "search",
    maxlength: 200,
    placeholder: "Search by train, date or undertaking",
    "aria-label": "Search trains",
    "aria-keyshortcuts": "/",
    value: query.get("search"),
    oninput: () => turnTo(1),
  });
  const connected = h("input", { type: "checkbox", checked: query.has("connected"), onchange: () => turnTo(1) });
  const [list, range] = [h("div", empty("Loading…")), h("span.quiet", { role: "status" })];
  // Not `disabled`, which would drop the keyboard's focus on the last page.
  const turner = (text, step) => h("button", { onclick: () => turnTo(Math.min(Math.max(number + step, 1), last)) }, text);
  const [previous, next] = [turner("Previous", -1), turner("Next", 1)];

  const asked = () => ({ search: search.value.trim(), connected: connected.checked || "", page: number > 1 ? number : "" });

  function turnTo(wanted) {
    number = wanted;
    const kept = String(new URLSearchParams(Object.entries(asked()).filter(([, value]) => value)));
    history.replaceState(null, "", kept ? `#/trains?${kept}` : "#/trains");
    refresh();
  }

  function nothingFound() {
    if (search.value.trim() || connected.checked) return empty("No train matches", "Try a part of its number, or show all trains.");
    return empty("No trains yet", "A train appears when its JP is pushed or a device shakes hands. Try ", h("code", "sfera push samples/profiles"));
  }

  async function load() {
    const { page, ...filter } = asked();
    const before = JSON.stringify(asked());
    const { trains, total, offset } = await get("trains", { ...filter, offset: (number - 1) * PAGE, limit: PAGE });
    if (before !== JSON.stringify(asked())) return;
    last = Math.max(Math.ceil(total / PAGE), 1);
    if (number > last && list.isConnected) return turnTo(last);
    show(list, trains.length ? table("Trains", HEADINGS, trains.map(row)) : nothingFound());
    show(range, total ? `${count(offset + 1)}–${count(offset + trains.length)} of ${count(total)}` : "No trains");
    previous.ariaDisabled = number === 1;
    next.ariaDisabled = number === last;
  }

  function onkeydown(event) {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  }
  addEventListener("keydown", onkeydown);

  const element = h(
    "div.stack",
    h("h1", "Trains"),
    h("section.card", h("header", search, option(connected, "Connected only"), h("div.aside", range, previous, next)), list),
  );
  return { title: "Trains", element, refresh: load, close: () => removeEventListener("keydown", onkeydown) };
}
