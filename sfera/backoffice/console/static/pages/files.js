// Files are validated when they are dropped or chosen, and pushed only when the user says so.

import { post } from "../api.js";
import { badge, h, notice, nothing, option, show, table } from "../dom.js";
import { count, plural } from "../format.js";

const LISTED = 100;
const EXCERPT = 240;
const HOLDS_PROFILES = /<(JourneyProfile|SegmentProfile|TrainCharacteristics)[\s>]/;
const SPS_AND_TCS = "SegmentProfile, TrainCharacteristics";
const REFERENCES = "SegmentProfileReference, SegmentProfileList, TrainCharacteristicsRef";
const IS_JSON = /^\s*[{[]/;
const IS_ARCHIVE = /^(PK\x03|\x1f\x8b|BZh|\xfd7zXZ|.{257}ustar[ \0])/s;

/** Empty for an archive. The gateway gets the file's own bytes, unless renumbering has changed a reference in it. */
async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (IS_ARCHIVE.test(String.fromCharCode(...bytes.slice(0, 263)))) return "";
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be", "60,0": "utf-16le", "0,60": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("latin1").decode(bytes);
  }
}

function faultTable(label, faults, text) {
  const lines = text.split(/\r\n?|\n/);
  const row = ({ file, line, path, reason }) =>
    h(
      "tr",
      h("td.number.line", line ?? nothing()),
      h("td.wraps", h("div", file ? `${file}: ${reason}` : reason), path && h("code.quiet", path), lines[line - 1]?.trim() && h("pre", lines[line - 1].trim().slice(0, EXCERPT))),
    );
  const more = faults.length > LISTED && h("p.quiet.footnote", `And ${count(faults.length - LISTED)} more.`);
  return faults.length > 0 && [table(label, [["Line", "number"], label], faults.slice(0, LISTED).map(row)), more];
}

function storedTable(profiles) {
  const row = (each) => {
    const link = each.kind === "JP" && `#/trains/${encodeURIComponent(each.company)}/${encodeURIComponent(each.train)}`;
    const losses = Object.entries(each.editions ?? {}).map(([edition, { served, count: lost }]) =>
      served ? `${plural(lost, "detail")} lost in ${edition}` : `not served in ${edition}`,
    );
    const sent = each.sent_to?.length && `sent to ${each.sent_to.join(", ")}`;
    const held = each.held && `held from ${each.held.devices.join(", ") || "cabs"} for lack of ${each.held.missing.join(", ")}`;
    return h(
      "tr",
      h("td", each.kind),
      h("td.wraps", link ? h("a", { href: link }, `${each.company}/${each.train}`) : `${each.owner}/${each.id}`),
      h("td", each.version ?? nothing()),
      h("td.wraps", [each.result, each.pushed_version && `pushed as ${each.pushed_version}`, sent, held, ...losses].filter(Boolean).join("; ")),
    );
  };
  const more = profiles.length > LISTED && h("p.quiet.footnote", `And ${count(profiles.length - LISTED)} more.`);
  return [table("Profiles", ["Kind", "Name", "Version", "Result"], profiles.slice(0, LISTED).map(row)), more];
}

/** The versions that the SPs and TCs of earlier files were stored under, for the JPs of later ones. */
class GivenVersions {
  #given = new Map();

  static #read(element) {
    const kind = element.hasAttribute("TC_ID") ? "TC" : "SP";
    const zone = (name) => element.querySelector(`:scope > SP_Zone > ${name}`)?.textContent.trim();
    const [id, major, minor] = ["ID", "VersionMajor", "VersionMinor"].map((name) => element.getAttribute(`${kind}_${name}`));
    const parts = [kind === "TC" ? element.firstElementChild.textContent : zone("IM_ID"), zone("NID_C"), major, minor];
    return { kind, name: `${kind} ${id}`, major, minor, parts };
  }

  /** Of those that a reference may mean; either may leave out a part of its zone, or its minor version. */
  static #meant(reference, candidates) {
    const fitting = candidates.filter((each) => each.name === reference.name && each.parts.every((part, index) => !part || !reference.parts[index] || part === reference.parts[index]));
    const exact = fitting.filter((each) => each.minor === reference.minor);
    const latest = fitting.map((each) => each.minor ?? "").sort(new Intl.Collator("en", { numeric: true }).compare).at(-1);
    return exact.length ? exact : fitting.filter((each) => (each.minor ?? "") === latest);
  }

  note(xml, profiles) {
    xml.querySelectorAll(SPS_AND_TCS).forEach((element, index) => {
      const [own, entry] = [GivenVersions.#read(element), profiles[index]];
      const { major, minor } = entry.pushed_version ? entry : own;
      if (entry.result !== "noted") this.#given.set(own.name, [...(this.#given.get(own.name) ?? []), { ...own, stored: { major, minor } }]);
    });
  }

  /** Makes the references mean what came with them. Gives whether any has changed. */
  follow(xml) {
    const own = [...xml.querySelectorAll(SPS_AND_TCS)].map(GivenVersions.#read);
    let changed = false;
    for (const element of xml.querySelectorAll(REFERENCES)) {
      const reference = GivenVersions.#read(element);
      const meant = GivenVersions.#meant(reference, this.#given.get(reference.name) ?? []).map((each) => each.stored);
      if (!meant.length || GivenVersions.#meant(reference, own).length) continue;
      const [{ major, minor }] = meant;
      if (meant.some((each) => each.major !== major || each.minor !== minor)) throw new Error(`${reference.name} is in these files with several contents under one version. Push each JP with its own SPs and TCs.`);
      if (major === reference.major && minor === reference.minor) continue;
      element.setAttribute(`${reference.kind}_VersionMajor`, major);
      // 2.01 needs a minor version, and has 0 for none.
      const written = minor ?? (xml.querySelector("SegmentProfileList") && "0");
      if (written === null) element.removeAttribute(`${reference.kind}_VersionMinor`);
      else element.setAttribute(`${reference.kind}_VersionMinor`, written);
      changed = true;
    }
    return changed;
  }
}

class Entry {
  text = "";
  canPush = false;
  element = h("section.card.file");

  constructor(file) {
    this.file = file;
    this.#show(badge("Checking…"));
  }

  #show(state, about, ...details) {
    show(this.element, h("header", h("h2.wraps", this.file.name), about && h("span.quiet", about), h("div.aside", state)), details);
  }

  #fail(state, error) {
    const faults = error.faults ?? [];
    if (faults.length && IS_JSON.test(this.text)) this.#show(badge(state, "bad"), null, h("div.padded", notice("bad", "This is JSON, not SFERA XML. Plans, infrastructure and maps go in with ", h("code", "sfera push"), ".")));
    else if (faults.length) this.#show(badge(state, "bad"), plural(faults.length, "fault"), faultTable("Fault", faults, this.text));
    else this.#show(badge("Failed", "bad"), null, h("div.padded", notice("bad", error.message)));
  }

  async validate() {
    try {
      this.text = await textOf(this.file);
      const { root, edition, files, warnings = [] } = await post("validate", null, this.file);
      this.canPush = !this.text || HOLDS_PROFILES.test(this.text);
      const about = files ? plural(files.length, "file") : `${root}, SFERA ${edition}${this.canPush ? "" : ", with no profile in it"}`;
      this.#show(badge("Valid", "good"), about, faultTable("Warning", warnings, this.text));
    } catch (error) {
      this.#fail("Invalid", error);
    }
  }

  /** `given` is null unless the files are to be renumbered. */
  async push(given) {
    try {
      // An archive is one push, within which the gateway makes the references follow.
      const xml = given && this.text && new DOMParser().parseFromString((this.text = await textOf(this.file)), "application/xml");
      const changed = xml && given.follow(xml) && new XMLSerializer().serializeToString(xml.documentElement);
      // The lines of warnings are those of what is sent.
      if (changed) this.text = changed;
      const { profiles, warnings } = await post("profiles", { renumber: Boolean(given) }, changed || this.file);
      if (xml) given.note(xml, profiles);
      this.canPush = false;
      this.#show(badge("Pushed", "good"), null, storedTable(profiles), faultTable("Warning", warnings, this.text));
    } catch (error) {
      this.#fail("Refused", error);
    }
  }
}

export function filesPage({ me }) {
  const mayPush = me.may.includes("push");
  const [list, status] = [h("div.stack"), h("span.quiet", { role: "status" })];
  const renumber = h("input", { type: "checkbox" });
  const button = h("button.primary", { onclick: push, "aria-disabled": "true" }, "Push");
  const input = h("input.unseen", { type: "file", multiple: true, onchange: () => take([...input.files]) });
  const zone = h("label.drop", input, h("strong", "Drop SFERA files here, or choose them"), h("span.quiet", `XML of edition 2.01, 3.00 or 4.00, or zip and tar.gz archives of it. They are checked at once, and ${mayPush ? "stored only when you push them" : "not stored"}. Plans go in with sfera push.`));
  let entries = [];

  function settle(text) {
    const ready = entries.filter((entry) => entry.canPush).length;
    show(button, ready ? `Push ${plural(ready, "file")}` : "Push");
    button.ariaDisabled = !ready;
    show(status, text);
  }

  async function take(files) {
    input.value = "";
    if (!files.length) return;
    const own = (entries = files.map((file) => new Entry(file)));
    list.replaceChildren(...own.map((entry) => entry.element));
    settle("Checking…");
    for (const entry of own) if (entries === own) await entry.validate();
    if (entries === own) settle(`${plural(own.length, "file")} checked.`);
  }

  async function push() {
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = true;
    // A train asks for the SPs as soon as it has the JP, so they go first.
    const hasJp = (entry) => entry.text.includes("<JourneyProfile");
    const ready = entries.filter((entry) => entry.canPush).sort((a, b) => hasJp(a) - hasJp(b));
    const given = renumber.checked ? new GivenVersions() : null;
    for (const entry of ready) await entry.push(given);
    settle(`${ready.filter((entry) => !entry.canPush).length} of ${plural(ready.length, "file")} pushed.`);
  }

  const dragging = new AbortController();
  const on = (name, listener) => addEventListener(name, listener, { signal: dragging.signal });
  on("dragover", () => zone.classList.add("over"));
  on("dragleave", () => zone.classList.remove("over"));
  on("drop", (event) => (zone.classList.remove("over"), take([...event.dataTransfer.files])));

  const title = mayPush ? "Validate or push files" : "Validate files";
  const controls = h("div.controls", status, mayPush && h("div.aside", option(renumber, "Give each JP the next version, and each SP or TC whose own is taken"), button));
  return { title, element: h("div.stack", h("h1", title), zone, controls, list), close: () => dragging.abort() };
}
