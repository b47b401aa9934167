// One train. A tab is a function that gives `{element, refresh}`; its `refresh` gets the train as it is now.

import { get, trainPath } from "../api.js";
import { devicesTab } from "./devices.js";
import { badge, empty, h, nothing, show } from "../dom.js";
import { delay, jpVersion, km, nameOf, time } from "../format.js";
import { journeyTab } from "./journey.js";
import { messagesTab } from "./messages.js";
import { textsTab } from "./texts.js";
import { versionsTab } from "./versions.js";

const TABS = {
  journey: ["Journey", journeyTab],
  versions: ["JP versions", versionsTab],
  messages: ["Messages", messagesTab],
  devices: ["Devices", devicesTab],
  texts: ["Texts", textsTab],
};
// Refused messages stand in the journal under the name in their topic, even if there is no such train.
const UNKNOWN = { unknown: true, aliases: [], jp: null, jp_history: [], devices: [], deliveries: [], last_report: null };

function facts({ jp, held, last_report: report, devices, driving_state: state }) {
  const fact = (name, ...value) => h("div", h("dt", name), h("dd", value));
  const [distance, speed] = [report?.distance ?? null, report?.position?.speed ?? null];
  return [
    fact("Delay", delay(report?.delay), report?.interrupted && [" ", badge("Interrupted", "bad")]),
    fact("Position", distance === null ? nothing() : `km ${km(distance)}`, report?.position && !report.position_current && [" ", badge("Old", "warn")]),
    fact("Speed", speed === null ? nothing() : `${Math.round(speed)} km/h`),
    fact("JP version", jp ? jpVersion({ jp, held }) : nothing()),
    fact("Driver", state === "no driver" ? h("span.quiet", "None") : (state ?? nothing())),
    fact("Devices", new Set(devices.map((each) => each.device)).size),
    fact("Last report (UTC)", time(report?.received_at)),
  ];
}

export function trainPage(context, key, firstTab) {
  const path = trainPath(key);
  const { number, day } = nameOf(key.train);
  const [about, summary, links, body] = [h("p.quiet"), h("dl.facts"), h("nav.tabs", { "aria-label": "Train" }), h("div")];
  const element = h("div.stack", h("div.heading", h("div", h("h1", `Train ${number}`), about), summary), links, body);
  const tabs = {};
  let current;
  // Asking again would only fill the audit log with refusals.
  let forbidden = false;

  function select(wanted) {
    const name = Object.hasOwn(TABS, wanted) ? wanted : "journey";
    const link = ([each, [text]]) => h("a", { href: `#/${path}/${each}`, "aria-current": each === name && "page" }, text);
    show(links, Object.entries(TABS).map(link));
    current = tabs[name] ??= TABS[name][1]({ ...context, key, path });
    body.replaceChildren(current.element);
    context.refresh();
  }

  async function refresh() {
    if (forbidden) return;
    let train;
    try {
      train = await get(path);
    } catch (error) {
      forbidden = error.status === 403;
      if (forbidden) return element.replaceChildren(h("div.card", empty("This train is not yours to see", error.message)));
      if (error.status !== 404) throw error;
      train = UNKNOWN;
    }
    const names = train.aliases.map((alias) => `Also ${alias}`);
    const held = train.held && `JP version ${train.jp.version} is held for lack of ${train.held.missing.join(", ")}`;
    show(about, [day, `Undertaking ${key.company}`, ...names, held, train.unknown && "The gateway does not know this train"].filter(Boolean).join(" · "));
    show(summary, facts(train));
    await current.refresh(train);
  }

  select(firstTab);
  return {
    title: `Train ${number}`,
    element,
    refresh,
    select,
    shows: (company, train) => company === key.company && train === key.train,
    close: () => Object.values(tabs).forEach((tab) => tab.close?.()),
  };
}
