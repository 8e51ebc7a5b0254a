"""One way to integrate a density, for priors, hypotheses and other priors alike."""
