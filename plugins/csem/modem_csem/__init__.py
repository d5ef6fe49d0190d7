"""Controlled-source EM."""

CONTRACT = 1
