"""The docs' tables and figure, written from the stored results."""
