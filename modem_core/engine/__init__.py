"""The sensitivity engine: J = L S⁻¹ P + Q and second derivatives, derived from a method's forward pieces.

`jobs` run on the workers and involve S⁻¹ and P. `responses` differentiates γ, which gives L and Q.
`simulation` joins the two, and `whitened` presents the result to searches.
"""
