import grimp


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("bwtrace", exclude_type_checking_imports=True, cache_dir=None)
    assert len(graph.modules) > 100
    for module in graph.modules:
        assert not graph.find_upstream_modules(module) & graph.find_modules_that_directly_import(module), module
