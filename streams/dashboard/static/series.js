// The picture of one series. A worker's also has the forecast record's fields and the alerts; a file's has neither.
"use strict";

const SIGNAL_TONES = 4;
const GROWTH_PARTS = { local: "Its own history", correction: "Learnt correction", signals: "Signals" };

const EFFECT_KINDS = { holiday: "Holiday", date: "Recurring date", event: "Planned event" };
const WEEKDAYS = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];

/** `tagLink` gives the address of a tag, and `actions` are buttons for the heading. */
function seriesView(given, tagLink, actions) {
  const picture = withoutClosedDays(given);
  const silent = picture.stage === "silent";
  const lower = [!silent && growthCard(picture), regimeCard(picture)];
  return el("article.series.stack",
    el("header", el("div", el("h1", named(picture.series)), el("div.chips", badges(picture), chips(picture.tags, tagLink))), actions),
    silent && el("p.problem", `This series has reported nothing since ${dated(picture.as_of)}, while the others went on. Its forecast was made then.`),
    headlines(picture),
    forecastCard(picture),
    effectsCard(picture),
    el("div.pair", correctionCard(picture), el("div.stack", lower)),
    picture.alerts && alertsCard(picture));
}

/** The picture without the weekdays on which the series does not exist, which a record forecasts as 0 and a file as null. */
function withoutClosedDays(picture) {
  const { weekdays, periods, history, signals } = picture;
  if (!weekdays) return picture;
  const kept = periods.map((period, at) => (history[at] ?? null) !== null || weekdays.includes(WEEKDAYS[new Date(1000 * seconds(period)).getUTCDay()]));
  const open = (values, first = 0) => values.filter((_, at) => kept[first + at]);
  const ahead = ["forecast", "lo80", "hi80", "lo95", "hi95", "expected", "local", "year_earlier"].map((name) => [name, open(picture[name], history.length)]);
  const shownSignals = signals.map((signal) => ({ ...signal, values: open(signal.values) }));
  return { ...picture, ...Object.fromEntries(ahead), periods: open(periods), history: open(history), signals: shownSignals };
}

function headlines(picture) {
  const { forecast, lo80, hi80, history, unit, frequency, growth, growth_so_far: soFar, so_far: running, stage, peak, weekdays } = picture;
  const tile = (title, value, ...remarks) => value && el("div.card.tile", el("span.muted", title), el("strong", value), remarks.map((remark) => remark && el("span.muted.small", remark)));
  const odds = growth !== null && `${chance(picture.p_increasing)} chance of a 5% rise, ${chance(picture.p_decreasing)} of a 5% fall`;
  const volume = picture.volume !== null && `Volume lately: ${amount(picture.volume, unit)} per ${frequency}`;
  return el("div.tiles",
    tile("Stage", stageOf(picture), STAGES[stage]?.meaning),
    tile("Score", scoreOf(picture), MEANINGS.score),
    tile("Now", momentumOf(picture) || (lasting(picture) && "Rising"), lasting(picture) || MEANINGS.now),
    tile("Growth so far", change(soFar), "The last year against the one before"),
    tile("Expected growth", change(growth), odds),
    tile("Next peak", peak && dated(peak), "The forecast's high"),
    history.at(-1) !== null && tile(unit === "share" ? "Latest share" : "Latest value", amount(history.at(-1), unit), dated(picture.as_of), volume),
    running && tile(`This ${frequency} so far`, amount(running.value, unit), `Counted to ${dated(running.through)}`,
      `On course for ${amount(running.expected, unit)} (80%: ${amount(running.lo80, unit)} to ${amount(running.hi80, unit)})`),
    forecast.length > 0 && stage !== "silent" && !running && tile(`Next ${weekdays ? "open " : ""}${frequency}`, amount(forecast[0], unit), `80%: ${amount(lo80[0], unit)} to ${amount(hi80[0], unit)}`));
}

/** A pin for the next period of each effect, numbered as in the effects' table. */
function effectPins({ effects, periods, history, forecast }) {
  return effects.map(({ name, size, next }, at) => (
    { number: at + 1, tone: "ink", period: next, value: forecast[periods.indexOf(next) - history.length], label: name, remark: `${signed(size)}%` }
  )).filter(({ value }) => value !== undefined);
}

function effectsCard({ effects, weekdays, notes, frequency }) {
  const days = weekdays && new Intl.ListFormat("en-GB").format(weekdays.map((day) => `${capitalised(day)}s`));
  const remarks = [days && `The series exists only on ${days}, and is forecast only on those.`, ...notes].filter(Boolean);
  if (!effects.length && !remarks.length) return null;
  const rows = effects.map(({ name, kind, size, next }, at) => el("tr",
    el("td.lead", pin(at + 1)),
    el("td", el("span.name", named(name))),
    el("td.muted.roomy", EFFECT_KINDS[kind] ?? kind),
    el("td.figure", change(size)),
    el("td.figure", next ? dated(next) : el("span.muted", "Not in the forecast"))));
  const head = el("tr", el("th", { colSpan: 2 }, "Effect"), el("th.roomy", "Kind"), el("th.figure", "Size"), el("th.figure", "Next"));
  return card("Holidays and events", rows.length > 0 && `Each size is that of the fullest ${frequency}, against the usual level`,
    rows.length > 0 && el("table.effects", el("thead", head), el("tbody", rows)),
    remarks.map((remark) => el("p.muted.note", remark)));
}

function forecastCard(picture) {
  const { periods, history, forecast, unit, signals, regimes, regime_shapes: shapes, so_far: running, alerts = [], retracted = [] } = picture;
  const now = history.length - 1;
  const ahead = (values) => [...Array(now).fill(null), history[now], ...values];
  const shared = { periods, now, group: "history" };
  const main = timeChart({
    ...shared,
    label: "History and forecast",
    unit,
    regimes: regimes.map((span) => ({ ...span, label: `Season ${shapes[span.state]}`, short: shapes[span.state].split(",")[0] })),
    flags: alerts.filter(({ id, retracts }) => !retracts && !retracted.includes(id)).map(({ kind, direction, period }) => ({ ...kindOf(kind, direction), period })),
    pins: effectPins(picture),
    running: periods.includes(running?.period) ? running : null,
    height: innerWidth < 700 ? 240 : 310,
    lines: [
      { label: "History", tone: "ink", values: [...history, ...forecast.map(() => null)] },
      { label: "Forecast", tone: "accent", values: ahead(forecast), width: forecast.length > 150 ? 1.3 : 2.2, joins: now },
    ],
    bands: [95, 80].map((level) => ({
      label: `${level}% interval`,
      tone: `band-${level}`,
      low: ahead(picture[`lo${level}`]),
      high: ahead(picture[`hi${level}`]),
      joins: now,
    })),
  });
  const below = signals.map(({ name, unit, used, values }, at) => [
    el("h3", "Signal: ", named(name), !used && el("span.muted.small", ` not used by ${picture.model}`)),
    timeChart({ ...shared, label: name, unit, height: 130, lines: [{ label: name, tone: `signal-${at % SIGNAL_TONES}`, values }] }),
  ]);
  const title = unit === "share" ? "Share of the total, and its forecast" : "History and forecast";
  return card(title, el("span.with-mouse", "Drag to zoom, double-click to go back"), main, below.map((chart) => el("div.signal", chart)));
}

function correctionCard({ periods, history, forecast, local, year_earlier, unit, model, local_model }) {
  const differs = forecast.some((value, at) => Math.abs(value - local[at]) > 1e-6 * Math.abs(value));
  if (!forecast.length) return null;
  const lines = [
    year_earlier.some((value) => value !== null) && { label: "A year earlier", tone: "faint", values: year_earlier },
    differs && { label: `Local (${local_model})`, tone: "local", values: local, dash: [5, 4], width: 2 },
    { label: `Forecast (${model})`, tone: "accent", values: forecast, width: 2.2 },
  ];
  const title = "Local against corrected forecast";
  const chart = timeChart({ label: title, periods: periods.slice(history.length), unit, height: 260, lines: lines.filter(Boolean) });
  return card(title, !differs && "No correction applies", chart);
}

function growthCard({ growth_from: parts }) {
  if (!parts) return card("Where the growth comes from", null, el("p.muted", "Growth needs enough values a year before the forecast, with a mean above zero."));
  const rows = Object.entries(GROWTH_PARTS).map(([part, name]) => (
    { name, size: parts[part], text: signed(parts[part]), tone: parts[part] < 0 ? "down" : "up" }));
  return card("Where the growth comes from", "Percentage points", bars(rows, 0.05));
}

function regimeCard({ regimes, regime, regime_shapes: shapes }) {
  if (!regimes.length) return null;
  const several = regime?.source === "de4s" && shapes.length > 1;
  const rows = several && regime.probabilities.map((size, state) => (
    { name: capitalised(shapes[state]), size, text: chance(size), tone: regimeTone(state) }));
  const [current, before] = [regimes.at(-1), regimes.at(-2)];
  const story = before
    ? `Since ${dated(current.first)} it has followed a season that ${shapes[current.state]}. From ${dated(before.first)} until then, it followed one that ${shapes[before.state]}.`
    : `The whole history follows one season, which ${shapes[current.state]}.`;
  return card("Seasonal pattern", several && "Probability now", rows && bars(rows, 1), el("p.muted", story));
}

function alertsCard({ alerts, retracted }) {
  const list = el("ol.alerts.spread", alerts.map((alert) => alertItem(alert, retracted)));
  return card("Alerts", null, alerts.length ? list : el("p.muted", "No recent alerts for this series."));
}
