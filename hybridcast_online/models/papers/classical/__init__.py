"""Local models whose parameters the trainer estimates for each series. Workers only run their recursions."""
