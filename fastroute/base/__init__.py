"""Errors, checked values and limits, which every other package uses."""
