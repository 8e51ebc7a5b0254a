"""Small models that nobody chose, with their evidence by quadrature.

`grammar` composes a model from a seed, `truth` integrates it with SciPy, and `in_pymc` and
`in_numpyro` write it for those libraries. None of these uses the package. `trials` hands each model
to the package in several ways, and ``python -m benchmarks.generated`` tabulates the outcomes.
"""
