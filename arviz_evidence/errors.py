"""The package's error and warning."""


class EvidenceError(ValueError):
    """The input cannot give an evidence. The message names the cause and the remedy."""


class EvidenceWarning(UserWarning):
    """The best estimate is not reliable. The message names the cause and the remedy."""


class DensityError(EvidenceError):
    """The user's own function raised an error. It is the `__cause__`."""
