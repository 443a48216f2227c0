"""Simulations of the methods that the scoreboard does not cover."""
