"""The line that says what was taken for latents, factors and groups."""

from dataclasses import dataclass

from ..errors import OnceWarner

MOST_LISTED = 8


@dataclass(frozen=True)
class Announcement:
    prefix: str
    n_latents: int
    shape: tuple[int, ...]
    latent_phrases: list[str]
    factors_origin: str
    grouping: str

    def make(self, once: OnceWarner, kinds: dict[str, bool], remarks: dict[str, str]) -> None:
        """Again only if it has changed, as a factor's kind may once all rows are seen."""
        origin, *phrases = self.latent_phrases
        listed = []
        for name, is_categorical in list(kinds.items())[:MOST_LISTED]:
            words = "categorical" if is_categorical else "continuous", remarks.get(name)
            listed.append(f"{name!r} ({', '.join(filter(None, words))})")
        if rest := list(kinds.values())[MOST_LISTED:]:
            listed.append(f"and {len(rest):,} more ({sum(rest):,} categorical)")
        factors = (
            f"factors from {self.factors_origin}: {', '.join(listed)}" if kinds else "no factors"
        )
        start = f"{self.prefix}: {self.n_latents:,} latent(s) from {origin}"
        middle = f"{', '.join(phrases)}; {factors}"
        end = f"; {self.grouping}." if self.grouping else "."
        once.say(f"{start} {middle}", f"{start}, of shape {self.shape}, {middle}{end}")
