import graphlib

import grimp


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("gtvv.core", "gtvv.realtime", "gtvv.tools", cache_dir=None)
    assert len(graph.modules) > 300
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()
