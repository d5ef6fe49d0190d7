"""Error bars: the Gaussian approximation of the posterior about an inversion's result.

The posterior is proportional to exp(−Φ/2), with Φ = ‖r‖² + λ‖x‖². Its precision in x is H + λ I, where
H = ½ ∇²‖r‖². The data inform few directions, so a few eigenpairs of H describe it.
"""
