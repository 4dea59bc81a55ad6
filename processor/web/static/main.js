// Picks the page from the address, and keeps it up to date.

import { fill, h } from "./dom.js";
import { overviewPage } from "./overview.js";
import { searchPage } from "./search.js";
import { seriesPage } from "./series.js";
import { moment, sentence } from "./words.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 8000;
const TYPING_MS = 200;

const [main, pulse, problems, input] = ["main", "#pulse", "#problems", "input"].map((s) => document.querySelector(s));
let leave = () => {};

// A page is { path, query, live, draw(answer), close() }.
function show() {
  leave();
  main.replaceChildren();
  const query = new URLSearchParams(location.search);
  const choice = query.get("series") ? seriesPage : query.has("q") || query.has("status") ? searchPage : overviewPage;
  const page = choice(main, query);
  if (document.activeElement !== input) input.value = query.get("q") ?? "";
  let timer, updated, left;
  leave = () => {
    left = true;
    clearTimeout(timer);
    page.close?.();
  };

  async function refresh() {
    let again = true;
    if (!document.hidden || !updated) {
      const { answer, failure } = await ask(page);
      if (left) return;
      if (answer) updated = Date.now();
      const notes = answer ? (answer.problems ?? []) : [failure + (updated ? `; this is how things stood at ${moment(updated)}` : "")];
      fill(problems, notes.map((note) => h("p", null, sentence(note))));
      pulse.dataset.state = document.body.dataset.state = answer ? "live" : "lost";
      pulse.textContent = answer ? (page.live ? "Live" : "") : "No contact";
      if (answer) page.draw(answer);
      again = page.live || notes.length > 0;
    }
    if (again) timer = setTimeout(refresh, REFRESH_MS);
  }
  refresh();
}

async function ask({ path, query }) {
  // Unlike the document's own URL, this never holds a user name and password, which fetch refuses.
  const url = new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const answer = await response.json();
    return response.ok || response.status === 404 ? { answer } : { failure: answer.error };
  } catch {
    return { failure: "this worker does not answer" };
  }
}

function search() {
  const query = new URLSearchParams(location.search);
  const searching = query.has("q") || query.has("status");
  const wanted = new URLSearchParams({ q: input.value });
  if (query.get("status")) wanted.set("status", query.get("status"));
  history[searching ? "replaceState" : "pushState"](null, "", `?${wanted}`);
  show();
}

let typing;
input.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(search, TYPING_MS);
});
input.form.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(typing);
  search();
});
addEventListener("popstate", () => {
  input.blur();
  show();
});
document.querySelector("footer").textContent = `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`;
show();
