"""Each folder imports and cimports only from itself and from those below it."""

import re
from collections import Counter

LAYERS = [  # from the bottom
    "", "_galahad", "_linalg", "_linalg/bases", "_linalg/factors", "_arguments", "_engine",
    "_engine/models", "_engine/proof", "_engine/routes", "_engine/ball",
    "_engine/constraints/region", "_engine/constraints/convex", "_engine/constraints/objectives",
    "_engine/constraints/descent", "_engine/constraints", "_engine/many", "capi", "_front", "trs",
    "optimize", "optimize/_fits", "optimize/_least_squares", "optimize/_curves",
    "optimize/_minimizers",
]  # fmt: skip
# These files are the doors to their folders, so each stands above the folder that is named.
ABOVE = {
    "_engine/pipeline": "_engine/constraints",
    "_engine/preconditioner": "_engine/ball",
    "_engine/parts": "_engine/constraints",
    "optimize": "optimize/_minimizers",
}
IMPORT = re.compile(
    r"(?m)^\s*(?:from galahad_trs(\S*) c?import \(?\s*(.*)|c?import galahad_trs(\S*))"
)


def sources(root):
    """Each module, by its path in the package, with its folder and its text."""
    package = root / "galahad_trs"
    for path in package.rglob("*.p[yx]*"):
        if path.suffix in (".py", ".pyx", ".pxd", ".pyi") and path != package / "__init__.py":
            module = path.relative_to(package).with_suffix("").as_posix()
            folder = module.rpartition("/")[0]
            yield module.removesuffix("/__init__"), folder, path


def test_imports_point_down(root):
    heights = {
        module: LAYERS.index(ABOVE[module]) + 0.5 if module in ABOVE else LAYERS.index(folder)
        for module, folder, _ in sources(root)
    }
    links = 0
    for module, _, path in sources(root):
        for parent, names, whole in IMPORT.findall(path.read_text(encoding="utf-8")):
            for name in [whole] if whole else [f"{parent}.{n.strip()}" for n in names.split(",")]:
                target = name[1:].replace(".", "/")
                target = target if target in heights else target.rpartition("/")[0]
                assert heights[target] <= heights[module], f"{module} imports {target}"
                links += 1
    assert links > 100


def test_no_class_name_means_two_things(root):
    definition = re.compile(r"(?m)^(?:cdef )?(?:class|struct|enum) (\w+)")
    names = {
        (name, module)
        for module, _, path in sources(root)
        for name in definition.findall(path.read_text(encoding="utf-8"))
        if module != "_galahad/generate"  # which holds the text of a stub
    }
    assert len(names) > 100
    assert [name for name, count in Counter(name for name, _ in names).items() if count > 1] == []


def test_no_module_is_stitched_from_includes(root):
    assert not list((root / "galahad_trs").rglob("*.pxi"))


def test_no_cython_index_counts_from_the_end(root):
    """The build turns that off, and what then happens depends on the Python."""
    for path in (root / "galahad_trs").rglob("*.pyx"):
        assert not re.findall(r".*[\w)\]]\[-\d+\].*", path.read_text(encoding="utf-8")), path.name
