"""A package, so that no installed one that is also called ``tests`` is found first."""
