"""The version of the package and of the results it saves."""

__version__ = "0.2.0"

FORMAT_VERSION = 3
