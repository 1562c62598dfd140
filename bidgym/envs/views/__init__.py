"""A mechanism as Gymnasium, stable-baselines3 and PettingZoo see it. All share one loop, `game`."""
