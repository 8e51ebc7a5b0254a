"""Account for modes that are copies of each other, such as a mixture's labellings."""
