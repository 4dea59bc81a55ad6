// One rule's view of a series: readings, the expected band, flags, alarms and their onsets.

import { fill, h } from "./dom.js";
import { day, moment, plain } from "./words.js";

const FONT = "12px system-ui, sans-serif";
const KEY = { reading: "Reading", band: "Expected", flag: "Flag", onset: "Onset", alert: "Alert", period: "In alarm" };
const WIDTHS = { 100: 100, 500: 500, All: Infinity };
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
// Beyond this, uPlot's arithmetic on the range of an axis overflows.
const bounded = (value) => (value === null ? null : Math.min(Math.max(value, -1e30), 1e30));

export class Chart {
  // `around` is the time that stays in view when fewer readings are shown.
  constructor(figure, around) {
    this.figure = figure;
    this.around = around;
    this.width = Infinity;
    this.holder = h("div.plot", { role: "img", "aria-label": "Recent readings with the expected band and alarms" });
    this.readout = h("span.readout");
    this.key = h("span.key");
    this.widths = h("div.widths", { role: "group", "aria-label": "Readings shown" }, "Readings", Object.keys(WIDTHS).map((label) => this.button(label)));
    figure.append(this.widths, this.holder, h("figcaption", null, this.key, this.readout));
    this.resizing = new ResizeObserver(() => this.holder.clientWidth && this.plot?.setSize(this.size()));
    this.resizing.observe(this.holder);
    this.scheme = matchMedia("(prefers-color-scheme: dark)");
    this.scheme.onchange = () => this.plot?.redraw();
  }

  button(label) {
    const button = h("button", { type: "button", "aria-pressed": WIDTHS[label] === this.width }, label);
    button.onclick = () => {
      this.width = WIDTHS[label];
      for (const other of this.widths.children) other.ariaPressed = other === button;
      this.show(...this.latest);
    };
    return button;
  }

  draw(readings, alerts, open) {
    this.latest = [readings, alerts, open];
    this.figure.hidden = !readings.time.length;
    this.widths.hidden = readings.time.length <= WIDTHS[100];
    if (!this.figure.hidden && !this.zoomed()) this.show(...this.latest);
  }

  show(held, alerts, open) {
    const end = Math.max(held.time.findLastIndex((time) => time <= this.around) + 1 + this.width / 4, this.width);
    const cut = (column) => column.slice(0, end).slice(-this.width);
    const readings = (this.readings = Object.fromEntries(Object.entries(held).map(([name, column]) => [name, cut(column)])));
    [this.low, this.high] = [readings.low.map(bounded), readings.high.map(bounded)];
    this.raised = alerts.filter((alert) => alert.state === "raised").map((alert) => Date.parse(alert.time));
    this.periods = alerts.filter((alert) => alert.state === "cleared").map(({ onset, time }) => [Date.parse(onset), Date.parse(time)]);
    if (open) this.periods.push([Date.parse(open.onset), Infinity]);
    this.banded = [...this.low, ...this.high].some((bound) => bound !== null);
    const keys = Object.entries(KEY).filter(([kind]) => kind !== "band" || this.banded);
    fill(this.key, keys.map(([kind, label]) => h("span", null, h(`i.${kind}`), label)));
    const data = [readings.time, readings.value.map(bounded)];
    if (this.plot) this.plot.setData(data);
    else this.plot = new uPlot(this.options(), data, this.holder);
  }

  close() {
    this.resizing.disconnect();
    this.scheme.onchange = null;
    this.plot?.destroy();
  }

  size() {
    return { width: this.holder.clientWidth, height: this.holder.clientHeight };
  }

  // A zoomed chart holds still.
  zoomed() {
    const { min, max } = this.plot?.scales.x ?? {};
    return min != null && (min > this.readings.time[0] || max < this.readings.time.at(-1));
  }

  options() {
    const axis = { font: FONT, stroke: () => colour("muted"), grid: { stroke: () => colour("grid"), width: 1 }, ticks: { show: false } };
    return {
      ...this.size(),
      ms: 1,
      padding: [8, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false },
      scales: {
        x: { range: (plot, min, max) => (min < max ? [min, max] : [min - 5000, max + 5000]) },
        y: { range: (plot, min, max) => this.range(plot, min, max) },
      },
      axes: [
        { ...axis, size: 40, space: 90, values: (plot, times, i, space, step) => timeLabels(times, step) },
        {
          ...axis,
          space: 44,
          values: (plot, values, i, space, step) => values.map((value) => plain(value, step / 10)),
          size: (plot, labels) => 20 + 7.5 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
        },
      ],
      series: [{}, { stroke: () => colour("accent"), width: 1.25, points: { size: 4, fill: () => colour("accent") }, gaps: silences }],
      hooks: {
        drawAxes: [(plot) => clipped(plot, () => this.drawBehind(plot))],
        draw: [(plot) => clipped(plot, () => this.drawMarks(plot)), (plot) => this.describe(plot)],
        setCursor: [(plot) => this.describe(plot)],
      },
    };
  }

  // The band widens the range, but is not allowed to flatten the readings.
  range(plot, min, max) {
    if (min == null) return [0, 1];
    const [first, last] = plot.series[0].idxs;
    const bounds = [this.low, this.high].flatMap((column) => column.slice(first, last + 1)).filter((bound) => bound !== null);
    const reach = 2 * (max - min) || Infinity;
    const near = bounds.filter((bound) => bound >= min - reach && bound <= max + reach);
    const [low, high] = [Math.min(min, ...near), Math.max(max, ...near)];
    const margin = Math.max(0.08 * (high - low) || 0.01 * Math.abs(high) || 1, 1e-11 * Math.abs(high), 1e-20);
    return [low - margin, high + margin];
  }

  drawBehind(plot) {
    const { ctx, bbox } = plot;
    const [x, y] = positions(plot);
    const { time } = this.readings;
    ctx.fillStyle = colour("period");
    for (const [onset, end] of this.periods) ctx.fillRect(x(onset), bbox.top, x(end) - x(onset), bbox.height);

    const hasBand = (i) => this.low[i] !== null || this.high[i] !== null;
    ctx.fillStyle = colour("band");
    for (let start = 0, end = 0; start < time.length; start = ++end) {
      if (!hasBand(start)) continue;
      while (end + 1 < time.length && hasBand(end + 1)) end++;
      ctx.beginPath();
      for (let i = start; i <= end; i++) ctx.lineTo(x(time[i]), y(this.high[i] ?? Infinity));
      for (let i = end; i >= start; i--) ctx.lineTo(x(time[i]), y(this.low[i] ?? -Infinity));
      ctx.fill();
    }
  }

  drawMarks(plot) {
    const { ctx, bbox } = plot;
    const [x, y] = positions(plot);
    const unit = uPlot.pxRatio;
    ctx.fillStyle = colour("alarm");
    this.readings.flag.forEach((flagged, i) => {
      if (!flagged) return;
      ctx.beginPath();
      ctx.arc(x(plot.data[0][i]), y(plot.data[1][i]), 2.5 * unit, 0, 2 * Math.PI);
      ctx.fill();
    });
    const upright = (time, name, dashes) => {
      ctx.strokeStyle = colour(name);
      ctx.lineWidth = 1.25 * unit;
      ctx.setLineDash(dashes.map((length) => length * unit));
      ctx.stroke(new Path2D(`M${x(time)} ${bbox.top}v${bbox.height}`));
    };
    for (const [onset] of this.periods) upright(onset, "onset", [5, 4]);
    for (const time of this.raised) {
      upright(time, "alarm", []);
      ctx.fill(new Path2D(`M${x(time)} ${bbox.top + 8 * unit}l${-5 * unit} ${-8 * unit}h${10 * unit}z`));
    }
  }

  describe(plot) {
    const { time, value, low, high } = this.readings;
    const i = Math.min(plot.cursor.idx ?? plot.series[0].idxs[1], time.length - 1);
    const [from, to] = [low[i], high[i]].map((bound) => bound !== null && plain(bound, (plot.scales.y.max - plot.scales.y.min) / 200));
    const expected = from && to ? `${from} to ${to}` : from ? `over ${from}` : to && `under ${to}`;
    fill(
      this.readout,
      `${moment(time[i])} · `,
      h("strong", null, String(Number(value[i].toPrecision(12)))),
      // Some detectors, while warming up, give each reading as its own band.
      expected && !(low[i] === value[i] && high[i] === value[i]) && ` · expected ${expected}`,
      this.zoomed() && " · paused: double-click to zoom out",
    );
  }
}

// From times and values to the canvas. What lies far outside it is brought near, where it can be drawn.
function positions(plot) {
  const along = (scale) => (value) => Math.min(Math.max(plot.valToPos(value, scale, true), -1e6), 1e6);
  return [along("x"), along("y")];
}

function clipped({ ctx, bbox }, draw) {
  const margin = 5 * uPlot.pxRatio; // for a mark on the newest reading
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width + margin, bbox.height);
  ctx.clip();
  draw();
  ctx.restore();
}

// The line breaks where a regular series has a hole.
function silences(plot) {
  const [times] = plot.data;
  const steps = times.slice(1).map((time, i) => time - times[i]);
  const usual = [...steps].sort((a, b) => a - b)[Math.floor(0.9 * steps.length)];
  const [x] = positions(plot);
  return steps.flatMap((step, i) => (usual && step > 20 * usual ? [[x(times[i]) + 1, x(times[i + 1]) - 1]] : []));
}

function timeLabels(times, step) {
  return times.map((time, i) => {
    const date = new Date(time);
    if (step >= 28 * 86400e3) return `${day(date)}\n${date.getFullYear()}`;
    if (step >= 86400e3) return day(date);
    const clock = date.toTimeString().slice(0, step >= 60e3 ? 5 : 8);
    const fraction = step < 1000 ? `.${String(date.getMilliseconds()).padStart(3, "0")}` : "";
    return clock + fraction + (i === 0 || day(date) !== day(times[i - 1]) ? `\n${day(date)}` : "");
  });
}
