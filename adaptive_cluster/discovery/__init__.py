"""From series to a clustering. Nothing here knows of regressions."""
