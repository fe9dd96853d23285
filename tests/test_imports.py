import grimp
import pytest


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("lightning_gmmmi", cache_dir=None)


def test_no_files_import_each_other_in_a_circle(graph):
    """Imports inside functions, and those for type checkers, count too."""
    circles = [
        (module, *chain)
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
        if (chain := graph.find_shortest_chain(imported, module))
    ]
    assert len(graph.modules) > 100
    assert circles == []
