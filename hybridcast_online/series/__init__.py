"""One series: its periods, its history, its stored state, and how records change them."""
