"""To be written."""


def plot_hypothesis() -> None:
    """To be written."""
    raise NotImplementedError
