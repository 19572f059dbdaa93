"""MODE and MODE-DE, the algorithms of the paper."""
