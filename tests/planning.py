"""Simulated series with holidays and promotions, with their true means. The dates come from printed calendars."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

END = pd.Timestamp("2024-12-30")


def dates(text):
    return [date.fromisoformat(day) for day in text.split()]


HOLIDAYS = {
    "Easter": dates("2020-04-12 2021-04-04 2022-04-17 2023-04-09 2024-03-31 2025-04-20"),
    "Carnival": dates("2020-02-25 2021-02-16 2022-03-01 2023-02-21 2024-02-13 2025-03-04"),
    "Passover": dates("2020-04-09 2021-03-28 2022-04-16 2023-04-06 2024-04-23 2025-04-13"),
    "Ramadan": dates("2020-04-24 2021-04-13 2022-04-02 2023-03-23 2024-03-11 2025-03-01"),
    "Eid al-Fitr": dates("2020-05-24 2021-05-13 2022-05-02 2023-04-21 2024-04-10 2025-03-30"),
    "Eid al-Adha": dates("2020-07-31 2021-07-20 2022-07-09 2023-06-28 2024-06-16 2025-06-06"),
    "Lunar New Year": dates("2020-01-25 2021-02-12 2022-02-01 2023-01-22 2024-02-10 2025-01-29"),
    "Mid-Autumn Festival": dates("2020-10-01 2021-09-21 2022-09-10 2023-09-29 2024-09-17 2025-10-06"),
    "Diwali": dates("2020-11-14 2021-11-04 2022-10-24 2023-11-12 2024-10-31 2025-10-20"),
    "Thanksgiving and Black Friday": dates("2020-11-27 2021-11-26 2022-11-25 2023-11-24 2024-11-29 2025-11-28"),
    "Mother's Day": dates("2020-05-10 2021-05-09 2022-05-08 2023-05-14 2024-05-12 2025-05-11"),
    "Father's Day": dates("2020-06-21 2021-06-20 2022-06-19 2023-06-18 2024-06-16 2025-06-15"),
}
DAYS = pd.date_range(END - timedelta(weeks=259), END + timedelta(weeks=53) - timedelta(days=1))


def peaks(days, size=5.0, rise=5.0, length=1):
    """A daily factor that builds up to each of the days, holds for `length` days, and is then gone."""
    ahead = np.array([(pd.Timestamp(day) - DAYS).days for day in days])
    weights = np.where(ahead > 0, np.exp(-ahead.clip(0) / rise), ahead > -length).max(axis=0)
    return pd.Series(1 + size * weights, DAYS)


def observed(factor, frequency="W-MON", name="a", seed=0, noise=0.05):
    """The history as a table, and the true means of the periods after it."""
    season = 1000 * (1 + 0.2 * np.cos(np.arange(len(DAYS)) / 58.13 + seed))
    means = (factor * season).resample(frequency, closed="left", label="left").mean()
    past = means[:END]
    values = past.to_numpy() * np.random.default_rng(seed).lognormal(0, noise, len(past))
    return pd.DataFrame({"unique_id": name, "ds": past.index, "y": values.round()}), means[len(past) :]


def promotions(seed=0, name="a", lull=1.0):
    """Twelve past weeks and three planned ones at two and a half times the level: the history, truth and events."""
    random = np.random.default_rng(seed)
    weeks = [*3 * random.choice(range(-50, 0), 12, replace=False), *3 * random.choice(range(1, 17), 3, replace=False)]
    starts = [END + timedelta(weeks=int(week)) for week in weeks]
    factor = pd.Series(1.0, DAYS)
    for start in starts:
        factor[start : start + timedelta(days=6)] = 2.5
        factor[start + timedelta(days=7) : start + timedelta(days=13)] = lull
    history, truth = observed(factor, name=name, seed=seed)
    days = [start + timedelta(days=int(random.integers(7))) for start in starts]
    return history, truth, pd.DataFrame({"ds": days, "name": "promotion"})
