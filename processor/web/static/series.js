import { Chart } from "./chart.js";
import { badge, card, empty, fill, h, seriesAddress, seriesName } from "./dom.js";
import { NO_SUMMARY, count, moment, plural } from "./words.js";

const WITHOUT_RULES = {
  unknown: "No reading of this series has arrived, or it was forgotten after a long silence.",
  unwatched: "No rule matches this series, so its readings are neither judged nor kept.",
  unavailable: "Its rules and readings will appear once its worker answers.",
};

export function seriesPage(main, address) {
  const name = address.get("series");
  const around = address.get("around") ?? "";
  const [heading, rules, log] = [h("div.heading"), h("div.stack"), h("div")];
  main.append(heading, rules, log);
  document.title = `${name} · tocsin`;
  let panels = [];
  const close = () => panels.forEach((panel) => panel.chart.close());

  function draw({ status = "unknown", rules: entries = [], alerts = [] }) {
    fill(
      heading,
      h("a.back", { href: "./" }, "← Overview"),
      h("div.title", null, h("h1", null, seriesName(name)), badge(status)),
      around && h("p.note", null, `Readings around ${moment(Number(around))}. `, h("a", { href: seriesAddress(name) }, "Show the latest")),
    );
    if (!entries.length || JSON.stringify(entries.map((rule) => rule.name)) !== JSON.stringify(panels.map((panel) => panel.name))) {
      close();
      panels = entries.map((rule) => createPanel(rule, around ? Number(around) : Infinity));
      rules.replaceChildren(...(panels.length ? panels.map((panel) => panel.element) : [h("section.card", null, empty(WITHOUT_RULES[status]))]));
    }
    entries.forEach((rule, i) => {
      const own = alerts.filter((alert) => alert.rule === rule.name);
      fill(panels[i].about, about(rule), rule.open && openAlarm(rule.open), lacking(rule.readings, around));
      panels[i].chart.draw(rule.readings, own, rule.open);
    });
    fill(log, card("alerts", "Alerts", alerts.length && "newest first", alerts.length ? h("ul", null, alerts.map(alertRow)) : empty("This series has had no alert lately.")));
  }
  return { path: "api/series", query: { name, around }, live: true, draw, close };
}

function createPanel({ name }, around) {
  const [about, figure] = [h("div"), h("figure")];
  return { name, about, chart: new Chart(figure, around), element: h("section.card.rule", null, about, figure) };
}

function about({ name, detector: { type, ...settings }, severity, seen, warmup }) {
  const written = Object.entries(settings).map(([key, value]) => `${key} ${typeof value === "string" ? value : JSON.stringify(value)}`);
  const progress =
    seen < warmup
      ? [h("progress", { value: seen, max: warmup, "aria-label": "Warm-up" }), `Warming up: ${count(seen)} of ${plural(warmup, "reading")}`]
      : `Ready · ${plural(seen, "reading")} seen`;
  return h(
    "header",
    null,
    h("h2", null, `Rule ${name}`),
    h("span.note.settings", null, [`${type} detector`, ...written, `${severity} severity`].join(" · ")),
    h("span.note.warmup", null, progress),
  );
}

function openAlarm({ severity, summary, onset }) {
  return h("div.callout", null, badge(severity), h("strong", null, summary ?? NO_SUMMARY), h("span.note", null, `Open · onset ${moment(onset)}`));
}

function lacking({ time }, around) {
  if (!time.length) return empty("No reading is held. They are kept in memory, so the chart starts again with the next one.");
  return around && Number(around) < time[0] ? h("p.caption", null, "The readings of that time are no longer held; these are the oldest that are.") : null;
}

function alertRow({ series, state, severity, rule, summary, time, onset, suppressed }) {
  const notes = [`rule ${rule}`, suppressed > 0 && `${plural(suppressed, "flag")} debounced before it`].filter(Boolean);
  return h(
    "li.alarm",
    null,
    badge(state === "raised" ? severity : "cleared"),
    h("div.what", null, h("a", { href: seriesAddress(series, Date.parse(time)) }, summary), h("p.note", null, notes.join(" · "))),
    h("div.when", null, h("time", { datetime: time }, moment(time)), h("span.note", null, `onset ${moment(onset)}`)),
  );
}
