import { commandButton } from "./commands.js";
import { card, empty, fill, h, seriesName } from "./dom.js";
import { moment, span } from "./words.js";

export function shelvesPage(main) {
  document.title = "Shelves · tocsin";
  function draw({ shelves, off }) {
    const none = off ? `Incidents are off, and shelves with them: ${off}` : "Nothing is shelved.";
    fill(
      main,
      h("div.heading", null, h("div.title", null, h("h1", null, "Shelves"), h("div.actions", null, !off && commandButton("shelve", "", "", "Shelve series"))), h("p.note", null, "A shelved series is still watched, but notifies nobody until its shelf expires.")),
      shelves.length ? shelvesCard(shelves) : h("section.card", null, empty(none)),
    );
  }
  return { path: "api/incidents", query: {}, live: true, draw };
}

export const shelvesCard = (shelves) => shelves.length > 0 && card("shelves.scrolling", "Shelved", "the first to expire first", h("ul", null, shelves.map(shelfRow)));

function shelfRow(shelf) {
  const [start, until, now] = [Date.parse(shelf.from), Date.parse(shelf.until), Date.now()];
  const when = shelf.from !== shelf.time && start > now ? `From ${moment(start)} until ${moment(until)}` : `Until ${moment(until)}, ${span(until - now)} from now`;
  return h(
    "li.shelf",
    null,
    h("div", null, h("p.name", null, seriesName(shelf.match)), h("p", null, shelf.reason), h("p.note", null, `${when} · by ${shelf.who} at ${moment(shelf.time)}`)),
    commandButton("unshelve", shelf.match),
  );
}
