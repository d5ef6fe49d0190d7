"""Screening: what is wrong with field data is found at all measured periods, and written as rules."""
