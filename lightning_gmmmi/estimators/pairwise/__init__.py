"""The default full fit of one pair: a mixture's lower bound, plus an estimate of what it misses."""
