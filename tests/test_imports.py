import re
from collections import Counter

import grimp

from tests.support import ROOT


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("bwtrace", exclude_type_checking_imports=True, cache_dir=None)
    assert len(graph.modules) > 100
    for module in graph.modules:
        assert not graph.find_upstream_modules(module) & graph.find_modules_that_directly_import(module), module


def test_no_two_classes_share_a_name():
    sources = (file.read_text("utf-8") for file in (ROOT / "pipeline").rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
