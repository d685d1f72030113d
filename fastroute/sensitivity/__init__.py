"""Derivatives of an equilibrium along routes."""
