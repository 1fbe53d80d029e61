// Asking the hub. The session is a token that only this script sends, so no other site can act with it.

const PATIENCE_MS = 10000;
const SESSION_KEY = "dnssd-hub session";

/** The hub has answered, and said no. */
export class Declined extends Error {}

/** A browser may deny storage, and the session then lasts as long as the page. @param {() => any} use */
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

/** @type {string | null} */
let session = stored(() => localStorage.getItem(SESSION_KEY));

/** @param {string} path @param {string} method @param {object} [body] @returns {Promise<any>} */
export async function ask(path, method = "GET", body = undefined) {
  const headers = { ...(session && { Authorization: `Bearer ${session}` }), ...(body && { "Content-Type": "application/json" }) };
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(`api/v1/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
  if (!response.ok) throw new Declined((await response.text()).trim());
  return response.json();
}

/** @param {string} password */
export async function logIn(password) {
  ({ session } = await ask("session", "POST", { password }));
  stored(() => localStorage.setItem(SESSION_KEY, session));
}

export async function logOut() {
  try {
    await ask("session", "DELETE");
  } finally {
    session = null;
    stored(() => localStorage.removeItem(SESSION_KEY));
  }
}
