// Calls to the gateway, with the token. It is kept for this tab only.

const KEPT_AS = "sfera.token";
const PATIENCE_MS = 20_000;

export const token = {
  get: () => sessionStorage.getItem(KEPT_AS),
  set: (value) => sessionStorage.setItem(KEPT_AS, value),
  forget: () => sessionStorage.removeItem(KEPT_AS),
};

/** A problem document, or with status 0 the lack of any answer. */
export class Problem extends Error {
  constructor(status, detail, faults = []) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1) + (/[.)]$/.test(detail) ? "" : "."));
    Object.assign(this, { status, faults });
  }
}

async function call(path, query, options) {
  const given = Object.entries(query ?? {}).filter(([, value]) => (value ?? "") !== "");
  const address = `v1/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
  const sent = token.get();
  const headers = sent ? { Authorization: `Bearer ${sent}` } : {};
  const response = await fetch(address, { headers, cache: "no-store", ...options }).catch(() => {
    throw new Problem(0, "the gateway does not answer");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  const problem = new Problem(response.status, body.detail ?? `error ${response.status}`, body.faults);
  if (response.status === 401 && sent === token.get()) {
    dispatchEvent(new CustomEvent("unauthenticated", { detail: problem.message }));
  }
  throw problem;
}

export const get = async (path, query) => (await call(path, query, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
export const post = async (path, query, body) => (await call(path, query, { method: "POST", body })).json();

/** A link could not carry the token, so the file is fetched first. */
export async function download(path, query, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await call(path, query)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export const trainPath = ({ company, train }) => `trains/${encodeURIComponent(company)}/${encodeURIComponent(train)}`;
