"""Global induction on the sphere."""

CONTRACT = 1
