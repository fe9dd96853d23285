"""Generated dark matter halos: an Einasto profile with an infall term, triaxial and noisy.

    ρ(r) / ρ_mean = ρ_s exp(-(2/α) ((r / r_s)^α - 1)) / (1 + (r / r_t)⁴)² + 1 + b (r / 5R)^-s

R is the radius within which the mean density is 200 ρ_mean, and grows as the mass^(1/3). The
concentration is R / r_s, and s is the outer slope (after Diemer and Kravtsov 2014). Lengths are in
units of the median halo's R.
"""

import numpy as np
from scipy.spatial.transform import Rotation

RADII = np.geomspace(0.1, 3.0, 13)
BOX_HALF_WIDTH = 2.5
ALPHA = 0.18
PARTICLES_PER_UNIT_VOLUME = 1000  # at the mean density
HALOS_AT_ONCE = 256


def simulate_halos(n_halos: int, side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Cubes (N, side, side, side) of log10(ρ/ρ_mean + 1), and (N, 13) log10 ρ/ρ_mean at RADII."""
    rng = np.random.default_rng([seed, 1])
    sizes = [min(HALOS_AT_ONCE, n_halos - done) for done in range(0, n_halos, HALOS_AT_ONCE)]
    cubes, profiles = zip(*(_simulate(size, side, rng) for size in sizes), strict=True)
    return np.concatenate(cubes), np.concatenate(profiles)


def _simulate(n: int, side: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    radius = 10 ** (rng.uniform(-0.5, 0.5, (n, 1)) / 3)
    scale_radius = radius / (6 * 10 ** rng.normal(0, 0.2, (n, 1)))
    slope = rng.uniform(0.5, 2.0, (n, 1))
    axes = rng.uniform(0.7, 1.0, (n, 3, 1))
    axes /= axes.prod(1, keepdims=True) ** (1 / 3)
    squash = Rotation.from_quat(rng.normal(size=(n, 4))).as_matrix() / axes

    def einasto(r: np.ndarray) -> np.ndarray:
        return np.exp(-2 / ALPHA * ((r / scale_radius) ** ALPHA - 1))

    shells = (np.arange(200) + 0.5) / 200
    amplitude = 200 / (3 * shells**2 * einasto(shells * radius)).mean(1, keepdims=True)

    def density(points: np.ndarray, softening: float) -> np.ndarray:
        r = np.sqrt(((squash @ points) ** 2).sum(1) + softening**2)
        infall = 1.5 / (0.01 + (r / (5 * radius)) ** slope)
        return amplitude * einasto(r) / (1 + (r / (1.5 * radius)) ** 4) ** 2 + 1 + infall

    def with_particle_noise(values: np.ndarray, volume: np.ndarray | float) -> np.ndarray:
        return rng.poisson(values * volume * PARTICLES_PER_UNIT_VOLUME) / (
            volume * PARTICLES_PER_UNIT_VOLUME
        )

    cell = 2 * BOX_HALF_WIDTH / side
    centres = (np.arange(side) + 0.5) * cell - BOX_HALF_WIDTH
    grid = np.stack(np.meshgrid(centres, centres, centres, indexing="ij")).reshape(3, -1)
    cubes = np.log10(with_particle_noise(density(grid, cell / 4), cell**3) + 1)

    directions = rng.normal(size=(3, 64))
    directions /= np.linalg.norm(directions, axis=0)
    averages = np.stack([density(r * directions, 0).mean(1) for r in RADII], 1)
    volumes = 4 * np.pi * RADII**3 * np.log(RADII[1] / RADII[0])
    profiles = np.log10(with_particle_noise(averages, volumes))
    return cubes.reshape(n, side, side, side).astype(np.float32), profiles.astype(np.float32)
