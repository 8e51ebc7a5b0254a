"""A Bayes factor in words."""

import numpy as np

# Kass and Raftery's (1995) grades, by where each starts in twice the log Bayes factor.
GRADES = {0: "not worth more than a bare mention", 2: "positive", 6: "strong", 10: "very strong"}


def strength_of(log_bf: float) -> str:
    """Grade a factor, whichever side it favours; "" if it is NaN."""
    reached = [start for start in GRADES if start <= 2 * abs(log_bf)]
    return GRADES[max(reached)] if reached else ""


def odds_text(log_bf: float) -> str:
    """Write a factor as "4862 : 1" or "1 : 3.2e+512"; "" if it is NaN."""
    if not np.isfinite(log_bf):
        return "" if np.isnan(log_bf) else "1 : 0" if log_bf > 0 else "0 : 1"
    exponent, fraction = divmod(abs(log_bf) / np.log(10), 1)
    if exponent < 4:
        size = f"{np.exp(abs(log_bf)):.{max(2 - int(exponent), 0)}f}"
    else:
        digits, carry = f"{10**fraction:.1e}".split("e")
        size = f"{digits}e+{int(exponent) + int(carry):02d}"
    return f"{size} : 1" if log_bf >= 0 else f"1 : {size}"
