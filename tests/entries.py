"""One entry of the first pass, and whether an estimate holds its truth."""

from lightning_gmmmi import GMMMIConfig, mi_matrix


def first_pass(x, y, **options):
    return mi_matrix(x, y, config=GMMMIConfig(max_fits=0), n_workers=0, **options)[0, 0]


def assert_holds(found, truth, most_std):
    assert abs(found.mean - truth) <= 3 * found.std <= 3 * most_std, found
