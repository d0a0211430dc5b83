"""What is installed, and how the build gets GALAHAD."""

import ast
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tarfile
from importlib import metadata
from pathlib import Path

import pytest

from galahad_trs._galahad import library

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads ELF files")
installed = pytest.mark.skipif(
    '"editable"' in (metadata.distribution("galahad_trs").read_text("direct_url.json") or ""),
    reason="an editable install leaves the files where they are",
)


@linux
@pytest.mark.unsanitized
@installed
def test_only_the_entry_points_are_exported():
    modules = list(Path(library.__file__).parents[1].rglob("*.so"))
    assert len(modules) > 1
    for path in modules:
        table = subprocess.check_output(["nm", "-D", "--defined-only", path], text=True)
        assert table.split()[2::3] == [f"PyInit_{path.name.split('.')[0]}"]
        assert ("gfortran" in subprocess.check_output(["ldd", path], text=True)) == (
            path.name.startswith("library")
        )


@linux
@pytest.mark.unsanitized
def test_no_outside_solver_is_linked():
    linked = subprocess.check_output(["ldd", library.__file__], text=True)
    assert not [name for name in ("blas", "lapack", "mumps", "metis", "gomp") if name in linked]
    if "REPAIRED_WHEEL" in os.environ:
        assert "galahad_trs.libs/libgfortran" in linked


@linux
def test_the_fortran_needs_no_executable_stack():
    """glibc 2.41 and later would not load it. Passing on an internal procedure can cause that."""
    headers = subprocess.check_output(["readelf", "-lW", library.__file__], text=True)
    assert re.findall(r"GNU_STACK.* (RWE?) ", headers) == ["RW"]


@installed
def test_types_and_licences_are_installed():
    names = {file.name for file in metadata.files("galahad_trs")}
    assert {"py.typed", "pipeline.pyi", "LICENSE"} <= names
    parts = "GALAHAD", "METIS", "LAPACK", "AMD", "GCC", "STFC", "MinGW-w64"
    assert {f"{name}.txt" for name in parts} <= names


@pytest.mark.parametrize("tool", ["patch -p1 -i", "git --work-tree . apply --verbose"])
def test_each_hunk_applies_at_the_line_that_it_names(tool, root, galahad_source, tmp_path):
    """Meson uses either tool. They search differently for a hunk that has moved, and one line of
    context may well match in the wrong place."""
    if not shutil.which(tool.split()[0]):
        pytest.skip("this tool is not installed")
    if tool.startswith("patch"):  # such as Strawberry Perl's, on Windows
        found = re.match(r".*?patch (\d+)\.(\d+)\.?(\d*)", subprocess.getoutput("patch --version"))
        if found and [int(part or 0) for part in found.groups()] < [2, 6, 1]:
            pytest.skip("Meson does not use a patch older than 2.6.1")
    files = root / "subprojects/packagefiles"
    patches = sorted(files.glob("patches/*.patch"))
    names = {
        name
        for p in patches
        for name in re.findall(r"(?m)^--- a/(\S+)", p.read_text(encoding="utf-8"))
    }
    with tarfile.open(files / f"{galahad_source.name}.tar.gz") as archive:
        for member in archive:
            if (name := member.name.partition("/")[2]) in names:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_bytes(archive.extractfile(member).read())
    for patch in patches:
        log = subprocess.check_output(
            [*tool.split(), patch], cwd=tmp_path, stderr=subprocess.STDOUT, text=True
        )
        assert "Hunk" not in log, patch.name
    for name in names:
        assert (tmp_path / name).read_bytes().split() == (
            galahad_source / name
        ).read_bytes().split()


@pytest.fixture
def prepare(root, tmp_path):
    """Runs the build's script in a made-up project, whose archive holds one word."""
    (tmp_path / "ci").mkdir()
    script = shutil.copy(root / "ci/prepare_galahad.py", tmp_path / "ci")
    (tmp_path / "subprojects/packagefiles/patches").mkdir(parents=True)
    (tmp_path / "subprojects/galahad.wrap").write_text(
        "[wrap-file]\ndirectory = made_up-1\nsource_filename = made_up-1.tar.gz\n"
        f"source_hash = {hashlib.sha256(b'right').hexdigest()}\n",
        encoding="utf-8",
    )

    def run(step, archive="right"):
        Path(tmp_path, "archive").write_text(archive, encoding="utf-8")
        environment = os.environ | {"GALAHAD_TRS_ARCHIVE": str(tmp_path / "archive")}
        command = [sys.executable, script, step]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    return run


def test_a_wrong_hash_gives_one_message(prepare):
    done = prepare("before", "wrong")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "wrong hash" in done.stderr


def test_editing_a_patch_discards_the_unpacked_source(prepare, tmp_path):
    source = tmp_path / "subprojects/made_up-1"
    source.mkdir()
    assert prepare("after").returncode == prepare("before").returncode == 0
    assert source.exists()
    (tmp_path / "subprojects/packagefiles/patches/new.patch").write_text("edit", encoding="utf-8")
    assert "new.patch" in prepare("before").stdout
    assert not source.exists()


@pytest.mark.parametrize(
    ("variables", "config"),
    [
        ({"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "~/missing ~/links"}, ""),
        ({"UV_OFFLINE": "1", "UV_FIND_LINKS": "~/missing,~/links"}, ""),
        ({"UV_DEFAULT_INDEX": "{index}"}, ""),
        ({}, '[[index]]\nurl = "{index}"\ndefault = true'),
        ({}, '[pip]\nindex-url = "{index}"'),
        ({"PIP_NO_INDEX": "1"}, ""),
    ],
)
def test_the_archive_is_found_by_either_installers_settings(prepare, tmp_path, variables, config):
    pytest.importorskip("unearth")
    for folder in ("links", "index/made-up", ".config/uv"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "links/made_up-1.tar.gz").write_text("right", encoding="utf-8")
    (tmp_path / "index/made-up/index.html").write_text(
        '<a href="../../links/made_up-1.tar.gz">a</a>',
        encoding="utf-8",
    )
    index = (tmp_path / "index").as_uri()
    (tmp_path / ".config/uv/uv.toml").write_text(config.format(index=index), encoding="utf-8")
    environment = {name: value.format(index=index) for name, value in variables.items()}
    environment |= {"HOME": str(tmp_path), "PIP_CONFIG_FILE": os.devnull, "PWD": str(tmp_path)}
    command = [sys.executable, tmp_path / "ci/prepare_galahad.py", "before"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if variables == {"PIP_NO_INDEX": "1"}:
        assert "PIP_INDEX_URL" in done.stderr
    else:
        assert (tmp_path / "subprojects/packagefiles/made_up-1.tar.gz").exists(), done.stderr


def test_the_package_page_needs_no_link():
    page = metadata.metadata("galahad_trs").json["description"]
    assert "trust-region subproblem" in page
    assert "](" not in page


def test_every_text_file_is_given_an_encoding(root):
    """The locale's is cp1252 on Windows. Ruff sees only the paths whose type it can infer."""
    folders = "galahad_trs", "tests", "ci", "benchmarks", "examples"
    calls = [
        (path.name, node.lineno, {keyword.arg for keyword in node.keywords})
        for path in (path for folder in folders for path in (root / folder).rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", "") in ("read_text", "write_text")
        and not (node.func.attr == "read_text" and node.args)  # that is importlib.metadata's
    ]
    assert len(calls) > 10
    assert [call for call in calls if "encoding" not in call[2]] == []
