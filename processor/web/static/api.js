// Requests to the worker. Each gives { answer } or { failure }.

const PATIENCE_MS = 8000;
const COMMAND_PATIENCE_MS = 30000;

async function call(path, options, silence) {
  // Unlike the document's own URL, this never holds a user name and password, which fetch refuses.
  const url = new URL(path, location.origin + location.pathname);
  try {
    const response = await fetch(url, options);
    const answer = await response.json();
    return response.ok || (response.status === 404 && !options.method) ? { answer } : { failure: answer.error };
  } catch {
    return { failure: silence };
  }
}

export const ask = (path, query = {}) => call(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) }, "this worker does not answer");

export function send(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal: AbortSignal.timeout(COMMAND_PATIENCE_MS) };
  return call(path, options, "this worker does not answer, so the command may not have arrived");
}
