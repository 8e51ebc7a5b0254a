"""How the evidence, or a Bayes factor, moves with the prior."""
