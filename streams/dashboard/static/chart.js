// Time charts, on uPlot.
"use strict";

const DAY = 86400;
const REGIME_STRIP = 14; // Pixels.
const BAND_ROOM = 2; // How far a band may stretch the axis beyond the lines, in multiples of their size.
const RUNNING = { label: "Unfinished", tone: "local" };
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
 * for each of the `periods`. A forecast `joins` the history at a place, where its value is no forecast. `flags` are
 * `{label, tone, shape, period}`, along the top. `pins` are `{number, tone, period, value, label, remark}`, and stand at
 * their value. `regimes` are `{label, short, state, first, last}`. `now` is the place of the history's last period.
 * `running` is a record's `so_far`.
 */
function timeChart({ label, periods, unit, height, lines, bands = [], regimes = [], flags = [], pins = [], running = null, now = null, group = null }) {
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
    scales: { y: { range: (plot, low, high) => valueRange(low, high, plot.series.slice(1 + 2 * bands.length), running) } },
    cursor: { y: false, points: { show: false }, sync: group ? { key: group } : undefined },
    axes: [
      { ...axis, size: regimes.length ? 46 : 30, gap: regimes.length ? 22 : 6, space: 70, values: timeLabels },
      { ...axis, size: 62, gap: 4, space: 36, values: (_, ticks) => ticks.map((tick) => amount(tick, unit, 5)) },
    ],
    series: [
      {},
      ...bands.flatMap(() => [0, 1].map(() => ({ stroke: "transparent", points: { show: false } }))),
      ...lines.map(({ tone, values, dash, spanGaps = false, width = innerWidth < 700 ? 1 : 1.5 }) => ({
        stroke: () => colour(tone),
        width,
        spanGaps,
        dash: dash?.map((length) => length * devicePixelRatio),
        points: { show: false, size: 4, fill: () => colour(tone), filter: () => loners(values) },
      })),
    ],
    bands: bands.map(({ tone }, at) => ({ series: [2 * at + 2, 2 * at + 1], fill: () => colour(tone) })),
    hooks: {
      drawClear: [(plot) => now !== null && shadeFuture(plot, times[now])],
      draw: [(plot) => drawRegimes(plot, regimes, times[1] - times[0]), (plot) => drawFlags(plot, flags), (plot) => drawPins(plot, pins),
        (plot) => running && drawRunning(plot, running)],
      setCursor: [(plot) => showTip(plot, tip, { periods, unit, lines, bands, flags, pins, regimes, running })],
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

  const distinct = (items) => [...new Map(items.map((item) => [`${item.label} ${item.shape}`, item])).values()];
  return el("div.chart", area, el("div.legend",
    lines.filter((line) => !line.unlisted).map((line) => key(line, line.dash ? "dashed" : "solid")),
    bands.map((band) => key(band, "area")).reverse(),
    running && key(RUNNING, "hollow"),
    distinct(flags).map((flag) => key(flag)),
    distinct(regimes).map(({ label, state }) => key({ label, tone: regimeTone(state) }, "strip"))));
}

/** The range of the axis. The intervals of a young takeoff would flatten its history, and so they may run off the chart. */
function valueRange(least, greatest, lines, running) {
  if (least === null) return [null, null];
  const marks = running ? [running.value, running.expected] : [];
  const [low, high] = [Math.min(least, ...marks), Math.max(greatest, running?.hi80 ?? greatest, ...marks)];
  const ends = [...marks, ...lines.flatMap(({ min, max }) => [min, max])].filter(Number.isFinite);
  const room = BAND_ROOM * Math.max(0, ...ends.map(Math.abs)) || Infinity;
  return uPlot.rangeNum(Math.max(low, Math.min(...ends, high) - room), Math.min(high, Math.max(...ends, low) + room), 0.1, true);
}

function regimeTone(state) {
  return `regime-${state % 6}`;
}

/** An entry of a legend: the item's own number or mark, or else a sample of the given `style`. */
function key({ label, tone, shape, number }, style) {
  return el("span.key", number ? pin(number, tone) : toned(mark(shape) ?? el(`i.${style}`), tone), named(label));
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
  return [start, end];
}

function shadeFuture(plot, now) {
  fillBetween(plot, now, plot.scales.x.max, plot.bbox.top, plot.bbox.height, "future");
}

/** A strip under the chart, which names each regime where there is room. */
function drawRegimes(plot, regimes, step) {
  const { ctx, bbox } = plot;
  const [top, height] = [bbox.top + bbox.height + 3 * devicePixelRatio, REGIME_STRIP * devicePixelRatio];
  ctx.save();
  for (const { state, first, last, short } of regimes) {
    const [start, end] = fillBetween(plot, seconds(first) - step / 2, seconds(last) + step / 2, top, height, regimeTone(state));
    Object.assign(ctx, centredText(0.75 * height), { fillStyle: colour("on-regime") });
    if (ctx.measureText(short).width < end - start - 2) ctx.fillText(short, (start + end) / 2, top + 0.55 * height);
  }
  ctx.restore();
}

function centredText(size, weight = 400) {
  return { font: `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`, textAlign: "center", textBaseline: "middle" };
}

function drawFlags({ ctx, bbox, valToPos }, flags) {
  const size = 11 * devicePixelRatio;
  const drawn = [];
  for (const { period, tone, shape } of flags) {
    const x = valToPos(seconds(period), "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    const y = clearOf(drawn, x, bbox.top, size + 2, 1);
    ctx.save();
    ctx.translate(x - size / 2, y);
    ctx.scale(size / 10, size / 10);
    ctx.fillStyle = colour(tone);
    ctx.fill(new Path2D(SHAPES[shape]));
    ctx.restore();
  }
}

function drawPins({ ctx, bbox, valToPos }, pins) {
  const radius = 8 * devicePixelRatio;
  const drawn = [];
  ctx.save();
  Object.assign(ctx, centredText(1.35 * radius, 600));
  for (const { number, tone, period, value, label } of pins) {
    const [x, point] = [valToPos(seconds(period), "x", true), valToPos(value, "y", true)];
    if (x < bbox.left - 1 || x > bbox.left + bbox.width + 1) continue;
    // A pin that names one period stands off on a stalk, so that it does not hide the peak or the dip.
    const away = point > bbox.top + 7 * radius ? -1 : 1;
    const y = clearOf(drawn, x, label ? point + away * 3 * radius : point, 2 * radius, away);
    Object.assign(ctx, { fillStyle: colour(tone), strokeStyle: colour(tone), lineWidth: devicePixelRatio });
    ctx.setLineDash([]);
    if (label) ctx.stroke(new Path2D(`M${x},${point}V${y}`));
    ctx.beginPath();
    ctx.arc(x, y, radius, 0, 2 * Math.PI);
    ctx.fill();
    ctx.fillStyle = colour("card");
    ctx.fillText(number, x, y + radius / 12);
  }
  ctx.restore();
}

/** The period that is not over: a dot at its count so far, and from there a dotted line to a ring at what is expected, in its interval. */
function drawRunning({ ctx, bbox, valToPos }, { period, value, expected, lo80, hi80 }) {
  const x = valToPos(seconds(period), "x", true);
  if (x < bbox.left - 1 || x > bbox.left + bbox.width + 1) return;
  const [counted, whole, low, high] = [value, expected, lo80, hi80].map((size) => Math.max(valToPos(size, "y", true), bbox.top));
  const pixel = devicePixelRatio;
  const disc = (y, radius) => new Path2D(`M${x - radius},${y}a${radius},${radius} 0 1 0 0,-.01z`);
  ctx.save();
  Object.assign(ctx, { strokeStyle: colour(RUNNING.tone), fillStyle: colour(RUNNING.tone), lineWidth: 1.5 * pixel, globalAlpha: 0.3 });
  ctx.fillRect(x - 3 * pixel, high, 6 * pixel, low - high);
  ctx.globalAlpha = 1;
  ctx.setLineDash([2 * pixel, 2 * pixel]);
  ctx.stroke(new Path2D(`M${x},${counted}V${whole}`));
  ctx.setLineDash([]);
  ctx.fill(disc(counted, 2.5 * pixel));
  ctx.fillStyle = colour("card");
  ctx.fill(disc(whole, 4 * pixel));
  ctx.stroke(disc(whole, 4 * pixel));
  ctx.restore();
}

/** The first height from `y` on, in the `direction` 1 or -1, at which a mark covers none of those `drawn`. It joins them. */
function clearOf(drawn, x, y, size, direction) {
  const covers = (height) => drawn.some((other) => Math.abs(other.x - x) < size && Math.abs(other.y - height) < size - 0.5);
  let height = y;
  while (covers(height)) height += (direction * size) / 4;
  drawn.push({ x, y: height });
  return height;
}

function showTip(plot, tip, { periods, unit, lines, bands, flags, pins, regimes, running }) {
  const { idx: at, left } = plot.cursor;
  tip.hidden = (at ?? null) === null || left < 0;
  if (tip.hidden) return;
  // A forecast's line starts at the last observed value, which the tip must not list as a forecast.
  const hasValue = (layer, values) => values[at] !== null && at !== layer.joins;
  const rows = [
    ...(running?.period === periods[at] ? [[key(RUNNING, "hollow"), `${amount(running.value, unit)} so far, on course for ${amount(running.expected, unit)}`]] : []),
    ...lines.filter((line) => hasValue(line, line.values)).map((line) => [key(line, "solid"), amount(line.values[at], unit)]),
    ...bands.filter((band) => hasValue(band, band.low)).reverse()
      .map((band) => [key(band, "area"), `${amount(band.low[at], unit)} to ${amount(band.high[at], unit)}`]),
    ...flags.filter(({ period }) => period === periods[at]).map((flag) => [key(flag), "Alert"]),
    ...pins.filter(({ period, label }) => label && period === periods[at]).map((item) => [key(item), item.remark]),
  ];
  const regime = regimes.find(({ first, last }) => first <= periods[at] && periods[at] <= last);
  fill(tip, el("strong", dated(periods[at])), rows.length ? facts(rows) : el("div.muted", "No value"), regime && el("div.muted", regime.label));
  const beside = left > plot.over.clientWidth / 2 ? left - tip.offsetWidth - 12 : left + 12;
  tip.style.left = `${Math.max(-50, Math.min(beside, plot.over.clientWidth - tip.offsetWidth))}px`;
}
