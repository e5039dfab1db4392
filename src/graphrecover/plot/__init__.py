"""Pictures of plain arrays. They are `Figure` objects that pyplot knows nothing of."""
