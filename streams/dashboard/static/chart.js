// Time charts, on uPlot.
"use strict";

const DAY = 86400;
const REGIME_STRIP = 6; // Pixels.
const charts = new Map(); // What ends each chart, by its element.

function colour(tone) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${tone}`).trim();
}

/** End the charts that have left the page, which would otherwise go on listening to the window. */
function dropDetachedCharts() {
  for (const [node, end] of charts) {
    if (!node.isConnected) {
      end();
      charts.delete(node);
    }
  }
}

/**
 * `lines` are `{label, tone, values, dash, width}` and `bands` are `{label, tone, low, high}`, with a value or null
 * for each of the `periods`. `flags` are `{label, tone, period}`. `now` is the place of the history's last period.
 */
function timeChart({ label, periods, unit, height, lines, bands = [], regimes = [], flags = [], now = null, group = null }) {
  const [area, tip] = [el("div.plot", { role: "img", ariaLabel: label }), el("div.tip", { hidden: true })];
  const times = periods.map(seconds);
  const font = `12px ${getComputedStyle(document.body).fontFamily}`;
  const axis = { font, stroke: () => colour("muted"), ticks: { show: false }, grid: { stroke: () => colour("grid"), width: 1 } };
  const options = {
    width: 300,
    height,
    padding: [8, 14, 0, 0],
    tzDate: (time) => uPlot.tzDate(new Date(1000 * time), "Etc/UTC"),
    legend: { show: false },
    cursor: { y: false, points: { show: false }, sync: group ? { key: group } : undefined },
    axes: [
      { ...axis, size: regimes.length ? 38 : 30, gap: regimes.length ? 14 : 6, space: 70, values: timeLabels },
      { ...axis, size: 62, gap: 4, space: 36, values: (_, ticks) => ticks.map((tick) => amount(tick, unit, 5)) },
    ],
    series: [
      {},
      ...bands.flatMap(() => [0, 1].map(() => ({ stroke: "transparent", points: { show: false } }))),
      ...lines.map(({ tone, values, dash, width = innerWidth < 700 ? 1 : 1.5 }) => ({
        stroke: () => colour(tone),
        width,
        dash: dash?.map((length) => length * devicePixelRatio),
        points: { show: false, size: 4, fill: () => colour(tone), filter: () => loners(values) },
      })),
    ],
    bands: bands.map(({ tone }, at) => ({ series: [2 * at + 2, 2 * at + 1], fill: () => colour(tone) })),
    hooks: {
      drawClear: [(plot) => now !== null && shadeFuture(plot, times[now])],
      draw: [(plot) => drawRegimes(plot, regimes, times[1] - times[0]), (plot) => drawFlags(plot, flags)],
      setCursor: [(plot) => showTip(plot, tip, { periods, unit, lines, bands, flags, now })],
    },
  };
  const data = [times, ...bands.flatMap(({ low, high }) => [low, high]), ...lines.map(({ values }) => values)];
  const plot = new uPlot(options, data, area);
  plot.over.append(tip);

  const resized = new ResizeObserver(() => area.clientWidth && plot.setSize({ width: area.clientWidth, height }));
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  resized.observe(area);
  scheme.onchange = () => plot.redraw();
  charts.set(area, () => {
    scheme.onchange = null;
    resized.disconnect();
    plot.destroy();
  });

  const states = [...new Set(regimes.map(({ state }) => state))].sort();
  return el("div.chart", area, el("div.legend",
    lines.map((line) => key(line, line.dash ? "dashed" : "solid")),
    bands.map((band) => key(band, "area")).reverse(),
    [...new Map(flags.map((flag) => [flag.label, flag])).values()].map((flag) => key(flag, "flag")),
    states.map((state) => key({ label: `Regime ${state}`, tone: regimeTone(state) }, "strip"))));
}

function regimeTone(state) {
  return `regime-${state % 6}`;
}

function key({ label, tone }, shape) {
  const mark = el(`i.${shape}`);
  mark.style.color = `var(--${tone})`;
  return el("span.key", mark, named(label));
}

/** The places of values without neighbours, which a line would not show. */
function loners(values) {
  const lacks = (at) => (values[at] ?? null) === null;
  const places = [...values.keys()].filter((at) => !lacks(at) && lacks(at - 1) && lacks(at + 1));
  return places.length ? places : null;
}

function timeLabels(plot, ticks, _axis, _space, step) {
  const day = { day: "numeric", month: "short" };
  const parts = step >= 360 * DAY ? { year: "numeric" }
    : step >= 28 * DAY ? { month: "short", year: "numeric" }
    : step >= DAY ? day
    : { hour: "2-digit", minute: "2-digit" };
  return ticks.map((tick) => {
    if (step < 360 * DAY && plot.valToPos(tick, "x") > plot.bbox.width / devicePixelRatio - 16) return ""; // It would be cut.
    const shown = step < DAY && tick % DAY === 0 ? day : parts;
    return new Date(1000 * tick).toLocaleString("en-GB", { timeZone: "UTC", ...shown });
  });
}

function fillBetween(plot, from, to, top, height, tone) {
  const { left, width } = plot.bbox;
  const [start, end] = [from, to].map((time) => Math.min(Math.max(plot.valToPos(time, "x", true), left), left + width));
  plot.ctx.save();
  plot.ctx.fillStyle = colour(tone);
  plot.ctx.fillRect(start, top, end - start, height);
  plot.ctx.restore();
}

function shadeFuture(plot, now) {
  fillBetween(plot, now, plot.scales.x.max, plot.bbox.top, plot.bbox.height, "future");
}

function drawRegimes(plot, regimes, step) {
  const height = REGIME_STRIP * devicePixelRatio;
  for (const { state, first, last } of regimes) {
    const top = plot.bbox.top + plot.bbox.height + height / 2;
    fillBetween(plot, seconds(first) - step / 2, seconds(last) + step / 2, top, height, regimeTone(state));
  }
}

function drawFlags({ ctx, bbox, valToPos }, flags) {
  const size = 5 * devicePixelRatio;
  ctx.save();
  flags.forEach(({ period, tone }, at) => {
    const x = valToPos(seconds(period), "x", true);
    const top = bbox.top + 2 * size * flags.slice(0, at).filter((other) => other.period === period).length;
    ctx.fillStyle = colour(tone);
    if (x >= bbox.left && x <= bbox.left + bbox.width) ctx.fill(new Path2D(`M${x - size},${top}h${2 * size}l${-size},${1.6 * size}z`));
  });
  ctx.restore();
}

function showTip(plot, tip, { periods, unit, lines, bands, flags, now }) {
  const { idx: at, left } = plot.cursor;
  tip.hidden = (at ?? null) === null || left < 0;
  if (tip.hidden) return;
  // A forecast's line starts at the last observed value, which the tip must not list as a forecast.
  const hasValue = (layer, values) => values[at] !== null && !(layer.ahead && at === now);
  const rows = [
    ...lines.filter((line) => hasValue(line, line.values)).map((line) => [key(line, "solid"), amount(line.values[at], unit)]),
    ...bands.filter((band) => hasValue(band, band.low)).reverse()
      .map((band) => [key(band, "area"), `${amount(band.low[at], unit)} to ${amount(band.high[at], unit)}`]),
    ...flags.filter(({ period }) => period === periods[at]).map((flag) => [key(flag, "flag"), "Alert"]),
  ];
  fill(tip, el("strong", dated(periods[at])), rows.length ? facts(rows) : el("div.muted", "No value"));
  const beside = left > plot.over.clientWidth / 2 ? left - tip.offsetWidth - 12 : left + 12;
  tip.style.left = `${Math.max(-50, Math.min(beside, plot.over.clientWidth - tip.offsetWidth))}px`;
}
