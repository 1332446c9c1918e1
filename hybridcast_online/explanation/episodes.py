"""The episodes of the anomaly pass, for one series, with dates and in words."""

from functools import partial

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.anomalies import Episodes, Kind
from hybridcast_online.explanation.results import Episode
from hybridcast_online.frame import Frame

PROBABLE = 0.5
JUMPS = "burst", "dip"


def probable(found: Episodes, frame: Frame) -> list[Episode]:
    """Those that are likelier than not, the newest first. A burst reaches its highest value, and a dip its lowest."""
    found, origin, label = found.where(found.probabilities > PROBABLE), frame.origins.item(), frame.spec.grid.label
    episodes: list[Episode] = []
    oldest_first = found.where(np.argsort(-found.onsets, kind="stable"))
    for kind, onset, end, usual, reached, probability in zip(
        *(getattr(oldest_first, name).tolist() for name in ("kinds", "onsets", "ends", "usual", "reached")),
        oldest_first.probabilities.tolist(),
        strict=True,
    ):
        name = Kind(kind).name.lower()
        if name in JUMPS:
            extreme = np.nanmax if name == "burst" else np.nanmin
            reached = float(extreme(frame.between(0, origin - onset, origin + 1 - end)))
        episode = Episode(
            name, label(origin - onset), label(origin - end) if end else None, usual, reached, probability
        )
        # A second wave that came before the first had passed is part of it.
        if not (name in JUMPS and any(_holds(earlier, episode) for earlier in episodes)):
            episodes.append(episode)
    return episodes[::-1]


def _holds(earlier: Episode, later: Episode) -> bool:
    return earlier.kind == later.kind and (earlier.end is None or (later.end is not None and later.end <= earlier.end))


def described(episode: Episode, in_shares: bool) -> str:
    """Such as "a burst from 2024-03-04 to 2024-03-18, up to 950 where 100 was usual"."""
    amount = partial(messages.amount, in_shares=in_shares)
    kind, onset, end, usual, reached = episode.kind, episode.onset, episode.end, episode.usual, episode.reached
    if kind == "launch":
        return f"a launch on {onset}, after nothing but zeros"
    if kind == "step":
        return (
            f"a step {'up' if reached > usual else 'down'} on {onset}, from about {amount(usual)} to {amount(reached)}"
        )
    when = f"since {onset}" if end is None else f"on {onset}" if end == onset else f"from {onset} to {end}"
    instead = f"where {'nothing' if messages.is_nothing(usual, reached) else amount(usual)} was usual"
    if kind == "dip" and messages.is_nothing(reached, usual):
        return f"an outage {when}, {instead}"
    return f"a {kind} {when}, {'up' if kind == 'burst' else 'down'} to {amount(reached)} {instead}"
