"""A simulated panel of fashion counts, with an influencer signal that runs ahead of them."""

from itertools import product

import numpy as np
import pandas as pd

MARKETS = ("eu", "us", "br", "jp", "kr")
ITEMS = (
    "ballet_flats", "bucket_hat", "cargo_pants", "clogs", "denim_skirt", "leopard_print",
    "linen_shirt", "loafers", "puffer_vest", "slip_dress", "trench_coat", "wide_leg_jeans",
)  # fmt: skip
LEAD = 26  # Weeks by which influencers are early.


def simulate(series: int = 60, weeks: int = 261, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts and their signal, as tables of `unique_id, ds, y`. A tenth of the series take a step in the last year."""
    random = np.random.default_rng(seed)
    names = [f"{market}_{item}" for item, market in product(ITEMS, MARKETS)]
    ids = [names[at] if at < len(names) else f"item_{at}" for at in range(series)]
    time = np.arange(weeks + LEAD)

    def each(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, (series, 1))

    popularity = np.cumsum(random.normal(0, 0.012, (series, len(time))), axis=1)
    for _ in range(3):  # Fashions that swell and fade over a year or two.
        popularity += each(-0.6, 0.6) * np.exp(-0.5 * ((time - each(0, len(time) + 30)) / each(18, 40)) ** 2)
    angle = 2 * np.pi * time[:weeks] / 52.18
    season = each(0.05, 0.4) * np.sin(angle + each(0, 7)) + each(0, 0.12) * np.sin(2 * angle + each(0, 7))
    steps = (each(0, 1) < 0.1) * random.choice([-0.5, 0.5], (series, 1)) * (time[:weeks] > weeks - each(8, 45))

    def observe(log_mean: np.ndarray, noise: float) -> pd.DataFrame:
        values = random.poisson(np.exp(log_mean + random.normal(0, noise, log_mean.shape)))
        dates = pd.date_range("2020-01-06", periods=weeks, freq="7D")
        return pd.DataFrame({"unique_id": np.repeat(ids, weeks), "ds": np.tile(dates, series), "y": values.ravel()})

    level = each(5, 8)
    return observe(level + popularity[:, :weeks] + season + steps, 0.06), observe(
        level - 1.5 + popularity[:, LEAD:] + season, 0.1
    )
