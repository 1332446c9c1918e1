"""An alert that is about many series. `verdicts` raises these."""

from hybridcast_online.series.state import Alert, SeriesState
from hybridcast_online.trends.silence import SILENT

PANEL_SHIFT = "panel_shift"
PANEL_KINDS = (PANEL_SHIFT, SILENT)
ALL_SERIES = "(all series)"


class PanelAlert(Alert, kw_only=True):
    tags: dict[str, str]  # The tag whose series it is about, or none.
    share: float  # Of those series, the ones that have moved or stopped.
    stopped: list[str] | None = None  # Some of the names,
    count: int | None = None  # and how many there are.

    @property
    def subject(self) -> SeriesState:
        """What stands in the place of a series, for those who make records and tables of alerts."""
        named = "".join(f"({name}={value})" for name, value in self.tags.items())
        return SeriesState(named or ALL_SERIES, tags=self.tags)
