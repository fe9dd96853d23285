"""The procedure of Piras et al. (2023), section II A."""
