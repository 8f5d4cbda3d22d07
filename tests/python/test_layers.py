"""The package's folders are layers, and its imports run one way."""

import ast
import functools
import graphlib
import importlib.util

from harness import ROOT

SOURCE = ROOT / "zmodem-py/python"
# Each may import only from itself and from those before it.
LAYERS = [
    "_native",
    "_values",
    "_links",
    "wire",
    "_traces",
    "_sessions",
    "_terminal",
    "_shell",
    "testing",
    "_check",
    "_command",
    "__main__",
]


@functools.cache
def imports():
    """Each module, and those that it imports: at the top, in a function or only for types."""
    paths = {
        ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in SOURCE.rglob("*.py*")
        if path.suffix in (".py", ".pyi")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names} & paths.keys()
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                members = {f"{base}.{alias.name}" for alias in node.names}
                graph[name] |= {each if each in paths else base for each in members} & paths.keys()
    return graph


def test_no_module_imports_itself_by_way_of_others():
    graph = imports()
    assert "zmodem._sessions.async_loop" in graph["zmodem._sessions.session"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_no_layer_imports_from_one_above_it():
    def height(module):
        return LAYERS.index(module.split(".")[1]) if "." in module else len(LAYERS)

    upward = [
        (module, imported)
        for module, all_imported in imports().items()
        for imported in all_imported
        if height(imported) > height(module)
    ]
    assert upward == []
