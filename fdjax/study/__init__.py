"""A grid of runs: check them, plan batches, place them on hardware, and store the results."""

__all__: list[str] = []
