"""How the package reports trouble."""

import sys
import warnings


class GMMMIWarning(UserWarning):
    """Something went wrong or was left out, and the work went on."""


class InputError(ValueError):
    """A mistake in the user's data, files or settings. The commands print it as one line."""


def warn(message: str) -> None:
    warnings.warn(message, GMMMIWarning, stacklevel=2)


def say(message: str) -> None:
    """Something that is no trouble."""
    print(message, file=sys.stderr, flush=True)


class OnceWarner:
    """Warns once for each kind of trouble, however often it recurs."""

    def __init__(self) -> None:
        self.muted = False
        self.preamble = ""  # says what the next warnings are about
        self._kinds: set[str] = set()
        self._said: set[str] = set()

    def __call__(self, kind: str, message: str) -> None:
        if kind not in self._kinds and not self.muted:
            self._kinds.add(kind)
            warn(self.preamble + message)

    def say(self, gist: str, message: str) -> None:
        """Something that is no trouble. A restart does not repeat it."""
        if gist not in self._said and not self.muted:
            self._said.add(gist)
            say(message)

    def restart(self, muted: bool) -> None:
        self.muted, self._kinds = muted, set()
