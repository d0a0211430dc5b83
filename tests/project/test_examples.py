"""The examples, and the code in the manual."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def error_in(output):
    return float(re.search(r"largest error: (\S+)", output)[1])


def test_quick_start(python, sp):
    output = python(ROOT / "examples/quick_start.py")
    assert "multiplier 2.123105626" in output
    assert "||x|| = 10.000000000" in output


def test_least_squares(python):
    assert error_in(python(ROOT / "examples/least_squares.py")) < 0.05


def test_logistic_regression(python, sp):
    assert error_in(python(ROOT / "examples/logistic_regression.py")) < 1e-4


def test_hessian_products(python, sp):
    assert error_in(python(ROOT / "examples/hessian_products.py")) < 1e-5


def test_multigrid(python, sp):
    if find_spec("pyamg") is None:
        pytest.skip("PyAMG is not installed")
    counts = re.findall(r"(\d+) products", python(ROOT / "examples/multigrid.py"))
    assert len(counts) == 3
    assert max(map(int, counts)) < 40


def test_sqp(python):
    assert error_in(python(ROOT / "examples/sqp.py")) < 1e-6


def test_limited_memory(python):
    assert error_in(python(ROOT / "examples/limited_memory.py")) < 1e-5


def test_minimal_surface(python, sp):
    assert error_in(python(ROOT / "examples/minimal_surface.py")) < 1e-4


@pytest.mark.unsanitized
def test_dask_batch(python):
    pytest.importorskip("distributed")
    assert "100,000 of 100,000 solved" in python(ROOT / "examples/dask_batch.py")


@pytest.fixture
def draw(python, tmp_path, sp):
    pytest.importorskip("matplotlib.pyplot")  # also builds its font cache, which it announces

    def run(script):
        output = python(ROOT / script, "drawn.png", MPLBACKEND="agg")
        assert (tmp_path / "drawn.png").stat().st_size > 20_000
        return output

    return run


@pytest.mark.unsanitized
@pytest.mark.parametrize("script", ["examples/picture.py", "docs/method.py", "docs/tutorial.py"])
def test_picture(draw, script):
    assert draw(script) == ""


@pytest.mark.unsanitized
def test_curve_fit(draw):
    rows = re.findall(r"(\S+) \+- (\S+)  \(truly (\S+)\)", draw("examples/curve_fit.py"))
    assert len(rows) == 4
    for value, error, truth in ([float(each) for each in row] for row in rows):
        assert abs(value - truth) < 3 * error < 0.3


@pytest.mark.unsanitized
def test_image_cube(draw):
    pytest.importorskip("dask.array")
    output = draw("examples/image_cube.py")
    assert (error_in(output) < 0.3, output.endswith("same maps: True\n")) == (True, True)


@pytest.mark.unsanitized
def test_portfolio(draw):
    assert "40 of 40 portfolios are certified" in draw("examples/portfolio.py")


@pytest.mark.unsanitized
def test_car(draw):
    assert error_in(draw("examples/car.py")) < 1e-8


@pytest.mark.unsanitized
def test_obstacle(draw):
    assert error_in(draw("examples/obstacle.py")) < 1e-8


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    ("package", "name"), [("jax", "jax_products"), ("jax", "jax_step"), ("numba", "numba_loop")]
)
def test_with_a_compiler(python, sp, package, name):
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    assert error_in(python(ROOT / f"examples/{name}.py", JAX_PLATFORMS="cpu")) < 1e-4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_manual(page, sp, python):
    """A page's code runs as one program, and prints what its `# ->` comments say. A block that
    imports a package which is not installed is left out."""
    text = page.read_text(encoding="utf-8")
    code = "".join(
        block
        for block in re.findall(r"(?ms)^```python\n(.*?)^```", text)
        if all(map(find_spec, re.findall(r"(?m)^(?:from|import) (\w+)", block)))
    )
    if code:
        assert python(code).splitlines() == re.findall(r"# -> (.*)", code)
    for target in re.findall(r"\]\(([^):#]+)[#)]", text):
        assert (page.parent / target).exists()
