"""Figures from a result: volumes, skims, select link and comparison."""
