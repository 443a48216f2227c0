"""Published studies and tables, done again."""
