"""The log, and GALAHAD's TRS on the whole problem."""

import logging
import pickle

import families
import numpy as np
import oracle
import pytest
from loaded import pipeline_for
from numpy.testing import assert_allclose, assert_array_equal

from galahad_trs import CertificationError, FactorizationLimitError, capi, solve
from galahad_trs._engine import parts
from galahad_trs._front.galahad_route import WholeProblem, as_last_resort

H3, G3 = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]]), np.array([5.0, 0, 4])


@pytest.mark.parametrize("bounds", [None, (-0.01, 0.01)])
@pytest.mark.parametrize("n", [3, 80])
def test_the_log_changes_no_bit(n, bounds, caplog):
    p = families.pose(families.indefinite, "ball", n, 0)
    p.radius = 1
    with caplog.at_level(logging.INFO, "galahad_trs"):
        quiet = solve(**vars(p), bounds=bounds)
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "galahad_trs"):
        logged = solve(**vars(p), bounds=bounds)
    assert_array_equal(logged.x, quiet.x)
    for word in ("Model: dense", "Route: ", "Face 1" if bounds else "Certificate"):
        assert word in caplog.text


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A", "M_A_sphere"])
def test_trs_solves_the_whole_problem(variant, is_sparse, request):
    p = families.pose(families.indefinite, variant, 12, 0)
    given = p.converted(request.getfixturevalue("sp").csr_array) if is_sparse else p
    result = solve(**vars(given), f=2, method="trs")
    assert oracle.fault(p, result.x) is None
    assert (result.inform.status, result.inform.obj) == (0, result.fun)
    assert result.fun == pytest.approx(2 + p.objective(result.x))
    assert solve(**vars(given)).inform is None


def test_the_verdict_on_a_step_of_trs_is_ours():
    p, control = families.pose(families.indefinite, "ball", 12, 0), capi.Control()
    assert solve(**vars(p), method="trs", control=control).certified
    control.stop_normal, control.dense_factorization = 0.5, 0
    result = solve(**vars(p), method="trs", control=control)
    assert oracle.fault(p, result.x) is not None
    assert not result.certified


def test_an_argument_wins_over_the_control():
    control = capi.Control()
    control.equality_problem = True
    options = {"method": "trs", "control": control}
    assert solve(np.eye(3), G3, 100, **options).x_norm == pytest.approx(100)
    assert_allclose(solve(np.eye(3), G3, 100, equality=False, **options).x, -G3)
    assert control.equality_problem


def test_the_control_selects_the_precision():
    result = solve(H3, G3, 1, method="trs", control=capi.Control(np.float32))
    assert result.x.dtype == np.float32
    assert_allclose(result.x, [-1, 0, 0], atol=1e-4)


def test_trs_raises_where_the_units_are_beyond_it():
    with pytest.raises(CertificationError):
        solve([[1e52, 5e25], [5e25, 1]], [1e26, -1], 1, method="trs")


def test_a_status_of_trs_raises():
    p, control = families.pose(families.hard, "ball", 12, 0), capi.Control()
    control.dense_factorization = 0
    with pytest.raises(FactorizationLimitError) as caught:
        solve(**vars(p), method="trs", control=control, max_factorizations=1)
    assert pickle.loads(pickle.dumps(caught.value)).inform.status == caught.value.status == -18


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "gltr"}, "method"),
        ({"method": "trs", "bounds": (-1, 1)}, "bounds"),
        ({"method": "trs", "rtol": 0.1}, "rtol"),
        ({"method": "trs", "control": {}}, "control"),
        ({"control": capi.Control()}, "control"),
    ],
)
def test_what_trs_cannot_take(options, name):
    with pytest.raises((ValueError, TypeError), match=f"^{name} "):
        solve(H3, G3, 1, **options)


def test_trs_is_the_last_resort():
    p = families.pose(families.indefinite, "M", 12, 0)
    pipeline = pipeline_for(p)
    parts.keep_route(pipeline, "Diagonal")
    refused = pipeline.solve(p.g, p.radius, 0, False)
    assert refused.status == -16
    answer = as_last_resort(WholeProblem(pipeline, p.g, p.radius, 0), False, refused, 100)
    assert (answer.certified, answer.method) == (True, "GALAHAD's TRS")
    assert oracle.fault(p, answer.x) is None
