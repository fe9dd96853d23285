"""An evaluation's figures as PNG files. This runs in a worker, so training does not wait for it."""

from ..information.matrix_type import MIMatrix


def draw_matrices(matrices: dict[str, MIMatrix], step: int) -> dict[str, bytes]:
    from .canvas import png
    from .matrix_figure import plot_matrix

    return {name: png(plot_matrix(matrix, f", step {step}")) for name, matrix in matrices.items()}
