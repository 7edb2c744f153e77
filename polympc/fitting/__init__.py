"""Estimating a reactor's parameters from data."""
