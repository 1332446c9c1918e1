// The dashboard's pages, and which of them an address shows.
"use strict";

const view = document.getElementById("view");
let [shownPage, leaving, update] = [null, new AbortController(), null];
let lastList = "#/";

/** An alert about many series leads to the list of those. */
function alertLink({ kind, series, tags }) {
  if (kind === "silent") return address("#/", { stage: kind });
  if (kind !== "panel_shift") return seriesLink(series);
  return address("#/", Object.fromEntries(Object.entries(tags).map(([name, value]) => [TAG + name, value])));
}

/** `layout` is a class of the list. `offer` is called with the kinds that can be filtered by. */
function alertFeed(query, signal, layout, offer) {
  let known = null;
  return keep(el("div"), address("api/alerts", query), 2, signal, ({ alerts, retracted, kinds }) => {
    offer?.([...kinds, ...alerts.map((alert) => alert.kind)]);
    const items = alerts.map((alert) => {
      const item = alertItem(alert, retracted, alertLink(alert));
      item.classList.toggle("fresh", known !== null && !known.has(alert.id));
      return item;
    });
    known = new Set(alerts.map((alert) => alert.id));
    if (items.length) return el(`ol.alerts.${layout}`, items);
    if (query.kind) return notice("No alerts of this kind", "There is none among the latest 10,000.");
    return notice("No alerts yet", "They appear here as they are raised. A backfill raises none.");
  });
}

function modelFacts({ model, bundle, lag }) {
  const published = bundle && new Date(1000 * bundle.published).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
  const training = bundle?.training;
  const about = facts([
    ["Model", model],
    ["Bundle", bundle ? el("code", bundle.id) : "None: the built-in model serves"],
    bundle && ["Published", published],
    training && ["Trained on", `${whole(training.series)} series, ${dated(training.first)} to ${dated(training.last)}`],
    bundle && ["Signals", bundle.signals.join(", ") || "None"],
    ["Lag", `${counted(lag, "record")} on this worker`],
  ]);
  const scores = Object.entries(bundle?.scores ?? {}).sort(([, one], [, other]) => one - other);
  const rows = scores.map(([name, size]) => ({ name, size, text: size.toFixed(3), tone: name === model ? "accent" : "faint" }));
  return [
    about,
    rows.length > 0 && [el("h3", "Forecast error"), bars(rows), el("p.muted.small", `MASE on ${bundle.validation || "held-out periods"}. Lower is better.`)],
    bundle?.regime_shapes.length > 0 && [
      el("h3", "Regimes"),
      facts(bundle.regime_shapes.map((shape, state) => [`Regime ${state}`, capitalised(shape)])),
      el("p.muted.small.note", "Forecast records give these numbers. A series with a long history may have regimes of its own."),
    ],
    !bundle && el("p.muted", el("code", "hybridcast train --publish"), " trains a bundle and hands it to the workers."),
  ];
}

function titled(title, remark, ...children) {
  document.title = `${title} · hybridcast`;
  return el("div.stack", el("header", el("h1", title), el("p.muted", remark)), children);
}

function trendsPage(signal) {
  const [trends, show] = trendsCard(signal);
  const alerts = card("Live alerts", el("a", { href: "#/alerts" }, "See all"), alertFeed({ limit: 8 }, signal, "brief"));
  update = (parameters) => {
    lastList = address("#/", parameters);
    show(parameters);
  };
  return titled("Trends", "The score puts first what is rising and likely to last. Growth so far and expected growth are both against a year earlier.",
    el("div.with-aside", trends, el("aside", alerts)));
}

function seriesPage(signal, parameters) {
  const id = parameters.get("id") ?? "";
  document.title = `${id} · hybridcast`;
  const others = compared.filter((other) => other !== id).slice(1 - MOST_COMPARED);
  const actions = el("div.actions",
    el("a.button.compare", { href: withIds("#/compare", [...others, id]) }, "Compare"),
    el("a.button.download", { href: withIds("api/series.csv", [id]), download: "" }, "Download CSV"));
  const render = (picture) => seriesView(picture, (name, value) => address("#/", { [TAG + name]: value }), actions);
  return [el("a.back", { href: lastList }, "← Trends"), keep(el("div"), address("api/series", { id }), 5, signal, render)];
}

function comparePage(signal, parameters) {
  return titled("Compare", "Up to five series. Their forecasts are dashed.", comparison(signal, parameters));
}

function alertsPage(signal, parameters) {
  const [kind, choices] = [parameters.get("kind") || null, el("nav.kinds", { ariaLabel: "Kind of alert" })];
  const offer = (kinds) => fill(choices, [...new Set([null, ...kinds, kind])].map((choice) => {
    const { label, tone, shape } = kindOf(choice ?? "all");
    const link = { href: address("#/alerts", choice ? { kind: choice } : {}), ariaCurrent: choice === kind ? "true" : null };
    return el("a.button", link, shape && toned(mark(shape), tone), label);
  }));
  const feed = alertFeed({ limit: 200, ...(kind && { kind }) }, signal, "spread", offer);
  return titled("Alerts", "The latest 200, as they are raised.", choices, el("section.card", feed));
}

function modelPage(signal) {
  const serving = card("Serving now", null, keep(el("div"), "api/status", 3, signal, modelFacts));
  return titled("Model", "What makes the forecasts, and how it scored before it was published.", el("div.narrow", serving));
}

function route() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const parameters = new URLSearchParams(query);
  if (path === "compare" && !query && compared.length && shownPage !== comparePage) { // The menu leads to the ticked series.
    location.replace(withIds("#/compare", compared));
    return;
  }
  const page = new Map([["series", seriesPage], ["compare", comparePage], ["alerts", alertsPage], ["model", modelPage]]).get(path) ?? trendsPage;
  if (page !== shownPage || !update) { // The list stays in place while its filters change, and so keeps the focus.
    leaving.abort();
    [shownPage, leaving, update] = [page, new AbortController(), null];
    fill(view, page(leaving.signal, parameters));
    dropDetachedCharts();
    scrollTo(0, 0);
  }
  update?.(parameters);
  const section = page === trendsPage || page === seriesPage ? "#/" : `#/${path}`;
  for (const link of document.querySelectorAll(".top nav a")) link.ariaCurrent = link.hash === section ? "page" : null;
}

function showHealth(tone, text, warning) {
  Object.assign(document.getElementById("health"), { className: `health ${tone}`, textContent: text });
  Object.assign(document.getElementById("obstacle"), { hidden: !warning, textContent: warning ?? "" });
}

follow("api/status", 3, new AbortController().signal, ({ obstacle, lag }) => {
  if (obstacle) showHealth("slow", "Paused", `This worker is ${obstacle.replaceAll("`", "")}, so forecasts may be behind.`);
  else showHealth(lag ? "slow" : "well", lag ? "Catching up" : "Live");
}, () => showHealth("lost", "Offline"));
addEventListener("hashchange", route);
route();
