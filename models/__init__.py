"""Reference models. They are ordinary LightningModules and know nothing of the callback."""

from .beta_vae import BetaVAE
from .ive import IVE
from .spectra_vae import SpectraVAE

__all__ = ["IVE", "BetaVAE", "SpectraVAE"]
