"""The line that says what was taken for latents, factors and groups."""

import re
from dataclasses import dataclass
from itertools import groupby

from ...errors import OnceWarner

MOST_LISTED = 8


@dataclass(frozen=True)
class Taken:
    """The latents of one layer, in words."""

    n_latents: int
    origin: str
    shape: tuple[int, ...]
    phrases: tuple[str, ...]


@dataclass(frozen=True)
class Announcement:
    prefix: str
    layers: list[Taken]
    factors_origin: str
    grouping: str

    def make(self, once: OnceWarner, kinds: dict[str, bool], remarks: dict[str, str]) -> None:
        """Again only if it has changed, as a factor's kind may once all rows are seen."""
        listed = []
        for name, is_categorical in list(kinds.items())[:MOST_LISTED]:
            words = "categorical" if is_categorical else "continuous", remarks.get(name)
            listed.append(f"{name!r} ({', '.join(filter(None, words))})")
        if rest := list(kinds.values())[MOST_LISTED:]:
            listed.append(f"and {len(rest):,} more ({sum(rest):,} categorical)")
        factors = (
            f"factors from {self.factors_origin}: {', '.join(listed)}" if kinds else "no factors"
        )
        end = f"; {self.grouping}." if self.grouping else "."
        gist, latents = ("; ".join(each) for each in zip(*self._latents(), strict=True))
        once.say(f"{self.prefix}: {gist}; {factors}", f"{self.prefix}: {latents}; {factors}{end}")

    def _latents(self) -> list[tuple[str, str]]:
        """For each run of layers that are alike: its words without their shape, and with it."""
        parts = []
        for _, run in groupby(self.layers, lambda each: (each.shape, each.phrases)):
            first, *others = run
            origin = first.origin
            if others:
                origin = f"each of {1 + len(others)} layers, {origin} to {others[-1].origin}"
            start, phrases = (
                f"{first.n_latents:,} latent(s) from {origin}",
                ", ".join(first.phrases),
            )
            gist = re.sub(r"[\d.]+% of this batch", "", phrases)
            parts.append((f"{start}, {gist}", f"{start}, of shape {first.shape}, {phrases}"))
        return parts
