"""The methods in words, and the works to cite for them."""

from collections.abc import Iterable

WORKS = {
    "Chen 1994": (
        "Chen, M.-H. (1994). Importance-weighted marginal Bayesian posterior density estimation. "
        "Journal of the American Statistical Association 89, 818-824."
    ),
    "Dickey and Lientz 1970": (
        "Dickey, J. M. and Lientz, B. P. (1970). The weighted likelihood ratio, sharp hypotheses "
        "about chances, the order of a Markov chain. Annals of Mathematical Statistics 41, 214-226."
    ),
    "Hinne et al. 2020": (
        "Hinne, M., Gronau, Q. F., van den Bergh, D. and Wagenmakers, E.-J. (2020). A conceptual "
        "introduction to Bayesian model averaging. Advances in Methods and Practices in "
        "Psychological Science 3, 200-215."
    ),
    "Kass and Raftery 1995": (
        "Kass, R. E. and Raftery, A. E. (1995). Bayes factors. Journal of the American Statistical "
        "Association 90, 773-795."
    ),
    "Klugkist and Hoijtink 2007": (
        "Klugkist, I. and Hoijtink, H. (2007). The Bayes factor for inequality and about equality "
        "constrained models. Computational Statistics and Data Analysis 51, 6367-6379."
    ),
    "Meng and Wong 1996": (
        "Meng, X.-L. and Wong, W. H. (1996). Simulating ratios of normalizing constants via a "
        "simple identity. Statistica Sinica 6, 831-860."
    ),
    "Neal 2001": (
        "Neal, R. M. (2001). Annealed importance sampling. Statistics and Computing 11, 125-139."
    ),
    "Newton and Raftery 1994": (
        "Newton, M. A. and Raftery, A. E. (1994). Approximate Bayesian inference with the weighted "
        "likelihood bootstrap. Journal of the Royal Statistical Society B 56, 3-48."
    ),
    "Weinberg 2012": (
        "Weinberg, M. D. (2012). Computing the Bayes factor from a Markov chain Monte Carlo "
        "simulation of the posterior distribution. Bayesian Analysis 7, 737-770."
    ),
}

METHODS = {
    "bridge": "bridge sampling (Meng and Wong 1996)",
    "annealed_bridge": "annealed importance sampling (Neal 2001)",
    "nla": "numerical Lebesgue integration (Weinberg 2012) against a fitted reference density",
    "vta": "volume tessellation (Weinberg 2012) against a fitted reference density",
    "nla_classic": "numerical Lebesgue integration (Weinberg 2012)",
    "vta_classic": "volume tessellation (Weinberg 2012)",
    "laplace": "Laplace's approximation (Kass and Raftery 1995)",
    "harmonic_mean": "the harmonic mean of the likelihood (Newton and Raftery 1994)",
    "hypothesis": "restricting the fitted model",
    # The ways in which a hypothesis is set against the fitted model.
    "integral": "integrating the restricted model",
    "count": "the ratio of posterior to prior probability (Klugkist and Hoijtink 2007)",
    "reweighting": "importance weighting of the posterior draws (Chen 1994)",
    "density": "the Savage-Dickey density ratio (Dickey and Lientz 1970)",
}


def in_words(methods: Iterable[str]) -> str:
    """Describe some methods, with their sources; "" if none of them is an estimator."""
    return " and ".join(METHODS[name] for name in dict.fromkeys(methods) if name in METHODS)


def references(text: str) -> str:
    """Give in full the works that a text cites."""
    cited = [work for key, work in WORKS.items() if key in text]
    return " ".join(["References:", *cited]) if cited else ""
