"""Witnesses in rationals, for the exact proof."""
