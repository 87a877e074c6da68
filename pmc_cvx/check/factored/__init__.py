"""The check of a point on factors, under the log link. It needs no ``d1 x d2`` array."""
