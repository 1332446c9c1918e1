"""DE4S (Mana): Holt's level and trend, times one of several seasonal structures that a hidden Markov chain picks."""
