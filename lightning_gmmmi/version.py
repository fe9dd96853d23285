"""The release's number. It stands alone, so that results and the build can both read it."""

__version__ = "0.3.0"
