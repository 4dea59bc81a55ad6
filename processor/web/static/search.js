import { badge, card, empty, fill, h, seriesLink } from "./dom.js";
import { count } from "./words.js";

const FILTERS = { "": "All", ready: "Ready", warming: "Warming", unwatched: "No rule" };

export function searchPage(main, address) {
  const query = { q: address.get("q") ?? "", status: address.get("status") ?? "" };
  document.title = "Series · tocsin";

  function draw({ total, matches }) {
    const filters = Object.entries(FILTERS).map(([status, label]) =>
      h("a", { href: `./?${new URLSearchParams({ ...query, status })}`, "aria-current": status === query.status ? "page" : null }, label),
    );
    const rows = matches.map((match) => h("li.pair", null, seriesLink(match.series), badge(match.status)));
    const note = total > matches.length ? `the first ${matches.length} of ${count(total)}; type more to narrow them` : `${count(total)} found`;
    fill(
      main,
      h("nav.filters", null, filters),
      card("matches", "Series", note, rows.length ? h("ul", null, rows) : empty("No series matches.")),
    );
  }
  return { path: "api/search", query, live: false, draw };
}
