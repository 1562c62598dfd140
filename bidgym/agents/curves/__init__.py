"""The learner of offer curves, for fleets."""
