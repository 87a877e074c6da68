"""Choosing ``lam``."""
