"""How a series has grown, how it is forecast to, and the stage that this puts it in. `summaries` gives all three."""

from hybridcast_online.growth.outlook import TREND_THRESHOLD, Outlook, chances, outlooks, year_earlier
from hybridcast_online.growth.summary import STAGES, Summary, summaries

__all__ = ["STAGES", "TREND_THRESHOLD", "Outlook", "Summary", "chances", "outlooks", "summaries", "year_earlier"]
