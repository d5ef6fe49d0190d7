"""Readers of MT field files. Each gives a `Sounding` per site."""
