"""Ways to improve or to recover a dual point.

They affect how tight the bound is, never whether it holds, so an audit can skip them.
"""
