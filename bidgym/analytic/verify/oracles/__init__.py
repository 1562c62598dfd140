"""Best-response oracles: each answers a `Question` for one kind of game."""
