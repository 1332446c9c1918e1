// The picture of one series. A worker's also has the forecast record's fields and the alerts; a file's has neither.
"use strict";

const SIGNAL_TONES = 4;
const NO_BASE = "No base a year earlier";
const GROWTH_PARTS = { local: "Its own history", correction: "Learnt correction", signals: "Signals" };

function seriesView(picture, tagLink) {
  const lower = [growthCard(picture), regimeCard(picture)];
  return el("article.series.stack",
    el("header", el("h1", named(picture.series)), el("div.chips", badges(picture), chips(picture.tags, tagLink))),
    headlines(picture),
    forecastCard(picture),
    el("div.pair", correctionCard(picture), el("div.stack", lower)),
    picture.alerts && alertsCard(picture));
}

function headlines(picture) {
  const { forecast, lo80, hi80, history, unit, frequency, growth } = picture;
  const tile = (title, value, remark) => el("div.card.tile", el("span.muted", title), el("strong", value), el("span.muted.small", remark));
  const falls = growth !== null && growth < 0;
  const [likely, other] = falls ? ["fall", "rise"] : ["rise", "fall"];
  const chances = { rise: picture.p_increasing, fall: picture.p_decreasing };
  return el("div.tiles",
    tile("Expected growth", growthOf(picture), growth === null ? NO_BASE : "Against a year earlier"),
    growth === null
      ? tile("Chance of a 5% rise", "–", NO_BASE)
      : tile(`Chance of a 5% ${likely}`, chance(chances[likely]), `Of a 5% ${other}: ${chance(chances[other])}`),
    tile(unit === "share" ? "Latest share" : "Latest value", amount(history.at(-1), unit), dated(picture.as_of)),
    tile(`Next ${frequency}`, amount(forecast[0], unit), `80%: ${amount(lo80[0], unit)} to ${amount(hi80[0], unit)}`));
}

function forecastCard(picture) {
  const { periods, history, forecast, unit, signals, regimes, alerts = [] } = picture;
  const now = history.length - 1;
  const ahead = (values) => [...Array(now).fill(null), history[now], ...values];
  const shared = { periods, now, group: "history" };
  const main = timeChart({
    ...shared,
    label: "History and forecast",
    unit,
    regimes,
    flags: alerts.map(({ kind, period }) => ({ ...kindOf(kind), period })),
    height: innerWidth < 700 ? 240 : 310,
    lines: [
      { label: "History", tone: "ink", values: [...history, ...forecast.map(() => null)] },
      { label: "Forecast", tone: "accent", values: ahead(forecast), width: 2.2, ahead: true },
    ],
    bands: [95, 80].map((level) => ({
      label: `${level}% interval`,
      tone: `band-${level}`,
      low: ahead(picture[`lo${level}`]),
      high: ahead(picture[`hi${level}`]),
      ahead: true,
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
  return card("Where the growth comes from", "Percentage points", bars(rows));
}

function regimeCard({ regimes, regime }) {
  const current = regimes.at(-1);
  if (!current && !regime) return card("Regimes", null, el("p.muted", "This model has none. They come with a trained bundle."));
  const several = regime?.probabilities.length > 1;
  const rows = several && regime.probabilities.map((size, state) => (
    { name: `${regime.source === "de4s" ? "Regime" : "State"} ${state}`, size, text: chance(size), tone: regimeTone(state) }));
  const story = current && (regimes.length === 1
    ? `One seasonal pattern, regime ${current.state}, fits the whole history.`
    : `The seasonal pattern has been regime ${current.state} since ${dated(current.first)}. The strip under the history shows the earlier ones.`);
  return card("Regimes", several && `Probability now, by ${regime.source}`, rows && bars(rows, 1), story && el("p.muted", story));
}

function alertsCard({ alerts }) {
  const list = el("ol.alerts.spread", alerts.map((alert) => alertItem(alert)));
  return card("Alerts", null, alerts.length ? list : el("p.muted", "No recent alerts for this series."));
}
