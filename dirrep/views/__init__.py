"""Matplotlib figures and the explorers."""
