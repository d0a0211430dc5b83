"""Each layer imports and cimports only from those below it."""

import re

LAYERS = [  # from the bottom
    "_build", "_errors", "_galahad", "_linalg", "_engine.problem", "_engine.ties", "_engine.models",
    "_engine.certificate",
    "_engine.routes", "_engine", "_arguments", "capi",
    "_front.result", "_front.errors", "_front.session", "_bounds", "_front", "_least_squares",
    "trs", "optimize",
]  # fmt: skip
IMPORT = re.compile(
    r"(?m)^\s*(?:from galahad_trs(\S*) c?import \(?\s*(.*)|c?import galahad_trs(\S*))"
)


def height(module):
    return next((k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), None)


def sources(root):
    package = root / "galahad_trs"
    for path in package.rglob("*.p[yx]*"):
        if path.suffix in (".py", ".pyx", ".pxd", ".pyi") and path != package / "__init__.py":
            yield ".".join(path.relative_to(package).with_suffix("").parts), path


def test_imports_point_down(root):
    links = 0
    for module, path in sources(root):
        assert height(module) is not None, f"{module} is in no layer"
        for parent, names, whole in IMPORT.findall(path.read_text(encoding="utf-8")):
            for name in [whole] if whole else [f"{parent}.{n.strip()}" for n in names.split(",")]:
                assert height(name[1:]) <= height(module), f"{module} imports {name[1:]}"
                links += 1
    assert links > 100


def test_no_module_is_stitched_from_includes(root):
    assert not list((root / "galahad_trs").rglob("*.pxi"))
