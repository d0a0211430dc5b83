"""Spec files, as people save them."""

import os
import re

import pytest

from galahad_trs import capi

CLEAN = """BEGIN TRS
  stop-normal-case 1.0e-12
  factorization-limit 7
  equality-problem yes
  definite-linear-equation-solver potr
END TRS
BEGIN SLS
  ordering 7
END
"""
UNTIDY = """! options, café
BEGIN TRU SPECIFICATION
  something-else 1
END

begin trs specification
\tSTOP-Normal-Case\t1.0D-12   ! a comment
* print-level 3
 factorization-limit    +7
 equality-problem
 definite-linear-equation-solver "potr"
end trs specification
Begin Sls
 ordering 7"""


@pytest.mark.parametrize("text", [CLEAN, UNTIDY], ids=["clean", "untidy"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_all_read_alike(tmp_path, text, newline, encoding):
    path = tmp_path / "mes réglages.spc"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    control, expected = capi.Control(), capi.Control()
    expected.stop_normal, expected.max_factorizations, expected.equality_problem = 1e-12, 7, True
    expected.definite_linear_solver, expected.sls_control.ordering = "potr", 7
    capi.trs_read_specfile(control, path if newline == "\n" else os.fsencode(path))
    assert control == expected


@pytest.mark.parametrize(
    ("encoding", "tail"),
    [("cp1252", b"\x81"), ("utf-8", b""), ("utf-16", b"\n"), ("utf-32", b"\n")],
)
def test_accents_and_stray_bytes(tmp_path, encoding, tail):
    text = "BEGIN TRS\nproblem-file\N{NO-BREAK SPACE}café.txt\nEND\n"
    (tmp_path / "a.spc").write_bytes(text.encode(encoding) + tail)
    capi.trs_read_specfile(control := capi.Control(), tmp_path / "a.spc")
    assert control.problem_file == "café.txt"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stop-normal 1", "unknown keyword 'stop-normal'"),
        ("print-level 1.5", "must be an integer"),
        ("print-level", "must be an integer"),
        ("stop-hard-case nan", "must be a number"),
        ("equality-problem perhaps", "must be yes or no"),
        ("printout-device 20", "not an open output unit"),
        ("problem-file " + "x" * 40, "too long"),
    ],
)
def test_a_bad_line_is_reported_and_changes_nothing(tmp_path, line, message):
    path, control = tmp_path / "bad.spc", capi.Control()
    path.write_text(f"BEGIN TRS\nfactorization-limit 7\n{line}\nEND\n", encoding="utf-8")
    with pytest.raises(ValueError, match=f"bad.spc, line 3: .*{message}"):
        capi.trs_read_specfile(control, path)
    assert control == capi.Control()


def test_a_missing_file_or_block(tmp_path):
    path = tmp_path / "absent.spc"
    with pytest.raises(FileNotFoundError, match=r"absent\.spc"):
        capi.trs_read_specfile(capi.Control(), path)
    assert not path.exists()
    path.write_text("BEGIN SLS\nEND\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"line 2: .*no BEGIN TRS block"):
        capi.trs_read_specfile(capi.Control(), path)


@pytest.mark.parametrize("package", ["trs", "sls", "ir", "nodend"])
def test_every_keyword_of_galahads_reader_is_known(galahad_source, tmp_path, package):
    source = (galahad_source / f"src/{package}/{package}.F90").read_text(encoding="latin-1")
    keywords = re.findall(r"(?m)^ +spec\(.*\)%keyword *=[\s&]*'([^']+)'", source)
    assert len(keywords) > 5
    path, control = tmp_path / "all.spc", capi.Control()
    for keyword in keywords:
        path.write_text(
            f"BEGIN TRS\nEND\nBEGIN {package}\n{keyword} {'?' * 600}\n", encoding="utf-8"
        )
        with pytest.raises(ValueError, match="bad value"):
            capi.trs_read_specfile(control, path)


@pytest.mark.parametrize("block", ["TRS", "SLS", "IR", "NODEND"])
def test_galahads_templates_load_once_uncommented(galahad_source, tmp_path, block):
    template = (galahad_source / f"src/{block.lower()}/{block}.template").read_text(
        encoding="utf-8"
    )
    lines = re.sub(r"(?m)^ *!", "", template)
    (tmp_path / "a.spc").write_text(
        f"BEGIN TRS\nEND\nBEGIN {block}\n{lines}\nEND\n", encoding="utf-8"
    )
    control = capi.Control()
    control.print_level = control.sls_control.print_level = control.ir_control.print_level = 3
    control.sls_control.nodend_control.print_level = 3
    before = repr(control)
    capi.trs_read_specfile(control, tmp_path / "a.spc")
    assert repr(control).count("print_level=3") == before.count("print_level=3") - 1


def test_only_file_names_and_prefixes_go_on_past_a_blank(tmp_path):
    lines = [
        "factorization-limit 7 at most",
        "stop-normal-case 1D-3 (relative)",
        "equality-problem yes indeed",
        "definite-linear-equation-solver potr or sytr",
        "problem-file my file",
    ]
    (tmp_path / "a.spc").write_text("\n".join(["BEGIN TRS", *lines]), encoding="utf-8")
    capi.trs_read_specfile(c := capi.Control(), tmp_path / "a.spc")
    assert (c.max_factorizations, c.stop_normal, c.equality_problem) == (7, 1e-3, True)
    assert (c.definite_linear_solver, c.problem_file) == ("potr", "my file")
