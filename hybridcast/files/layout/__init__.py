"""Finding the tables on a sheet and the role of each column, and joining them into one long table."""
