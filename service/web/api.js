// The public REST API. Addresses are relative, so that the page works under a proxy's path.

import { reload } from "./dom.js";

const KEY = "cpcscreen-token";
const UNREACHABLE = "The server cannot be reached. Check the connection, and try again.";

export const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
export const keepToken = (value, remember) => (remember ? localStorage : sessionStorage).setItem(KEY, value);

/** Whether the institute's proxy signs people in, so that they need no token. */
export const hasProxy = await fetch("sign-in").then((answer) => answer.json()).then(({ proxy }) => proxy).catch(() => false);

/** Without a token, the server wants a header that no other site's page could add. */
const credentials = (bearer) => (bearer ? { Authorization: `Bearer ${bearer}` } : { "X-Requested-With": "cpcscreen" });
const unreachable = () => new Error(hasProxy && !token() ? `${UNREACHABLE} If you were signed out, reload the page.` : UNREACHABLE);

export function signOut() {
  sessionStorage.removeItem(KEY);
  localStorage.removeItem(KEY);
  reload();
}

function refusal(status, text) {
  let detail = `The server answered with status ${status}.`;
  try {
    detail = JSON.parse(text).detail ?? detail;
  } catch {
    // A proxy's error page is not JSON.
  }
  if (status === 401 && token()) signOut();
  return Object.assign(new Error(detail), { status });
}

async function send(method, path, { query = {}, body, bearer = token() } = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));
  const isJson = body && !(body instanceof FormData);
  const headers = { ...credentials(bearer), ...(isJson && { "Content-Type": "application/json" }) };
  const request = { method, headers, body: isJson ? JSON.stringify(body) : body };
  const answer = await fetch(`api/v1/${path}?${new URLSearchParams(pairs)}`, request).catch(() => {
    throw unreachable();
  });
  if (!answer.ok) throw refusal(answer.status, await answer.text());
  return answer;
}

export const get = async (path, query) => (await send("GET", path, { query })).json();
export const put = async (path, body) => (await send("PUT", path, { body })).json();
export const patch = async (path, body) => (await send("PATCH", path, { body })).json();
export const remove = (path) => send("DELETE", path);
export const checkToken = (bearer) => send("GET", "me", { bearer });

export async function post(path, body) {
  const answer = await send("POST", path, { body });
  return answer.status === 204 ? null : answer.json();
}

/** `parts` make up the file's name. */
export async function download(path, query, parts, suffix) {
  const name = `${parts.filter(Boolean).join(" ").replace(/[^\p{L}\p{N}+]+/gu, "-").replace(/^-|-$/g, "").slice(0, 100)}.${suffix}`;
  save(await (await send("GET", path, { query })).blob(), name);
}

export function save(blob, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** fetch cannot report an upload's progress. */
export function upload(form, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", "api/v1/datasets");
    for (const header of Object.entries(credentials(token()))) request.setRequestHeader(...header);
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onerror = () => reject(unreachable());
    request.onload = () =>
      request.status === 202 ? resolve(JSON.parse(request.response)) : reject(refusal(request.status, request.response));
    request.send(form);
  });
}

export const isUnfinished = (thing) => ["importing", "queued", "running"].includes(thing.state);

/** Wait, but never wake up once `element` has left the page. */
export function pause(element, milliseconds) {
  return new Promise((resolve) => setTimeout(() => element.isConnected && resolve(), milliseconds));
}

/** Ask until a dataset or job has finished. It outlasts a restart of the server. */
export async function follow(path, element, onChange = () => {}) {
  let thing = await get(path);
  for (let wait = 100; isUnfinished(thing); wait = Math.min(1.3 * wait, 1000)) {
    onChange(thing);
    await pause(element, wait);
    thing = await get(path).catch((error) => (error.status < 500 ? Promise.reject(error) : thing));
  }
  return thing;
}
