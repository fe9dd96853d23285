"""How the package reports trouble."""

import warnings


class GMMMIWarning(UserWarning):
    """Something went wrong or was left out, and the work went on."""


class InputError(ValueError):
    """A mistake in the user's data, files or settings. The commands print it as one line."""


def warn(message: str) -> None:
    warnings.warn(message, GMMMIWarning, stacklevel=2)
