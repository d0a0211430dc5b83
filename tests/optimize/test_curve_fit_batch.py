"""`optimize.curve_fit_batch`, beside `curve_fit` on each curve."""

import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("scipy")
optimize = pytest.importorskip("galahad_trs.optimize")
curve_fit_batch = optimize.curve_fit_batch

T, P0 = np.linspace(0, 4, 20), [1, 1, 0.2]


def decay(t, a, rate, level):
    return a * np.exp(-rate * t) + level


def decay_jacobian(t, a, rate, level):
    return np.stack([(e := np.exp(-rate * t)), -a * t * e, e**0], axis=-1)


def curves(*shape):
    rng = np.random.default_rng(0)
    truth = rng.uniform([1, 0.5, -0.1], [3, 2, 0.5], (*shape, 3))
    return decay(T, *np.moveaxis(truth, -1, 0)[..., None]) + rng.normal(0, 0.02, (*shape, len(T)))


def assert_matches(fits, at, *arguments, **keywords):
    popt, pcov = optimize.curve_fit(decay, *arguments, **keywords)
    assert fits.success[at]
    assert_allclose(fits.popt[at], popt, rtol=1e-5, atol=1e-6)
    assert_allclose(fits.pcov[at], pcov, rtol=1e-3, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": (0, None)},
        {"bounds": ([None, 1, None], [None, 1, None])},
        {"jac": decay_jacobian, "sigma": 0.01 + T / 100, "absolute_sigma": True},
        {"jac": "3-point", "loss": "cauchy", "f_scale": 0.05, "ftol": 1e-12},
    ],
)
def test_each_curve_gets_the_answer_of_curve_fit(options):
    Y = curves(20, 40)  # more than run at once
    fits = curve_fit_batch(decay, T, Y, P0, **options)
    assert (fits.popt.shape, fits.pcov.shape) == ((20, 40, 3), (20, 40, 3, 3))
    for at in zip(range(20), range(1, 40, 2), strict=True):
        assert_matches(fits, at, T, Y[at], P0, **options)
    if not options:
        misfits = decay(T, *np.moveaxis(fits.popt, -1, 0)[..., None]) - Y
        assert_allclose(fits.cost, (misfits**2).sum(axis=-1) / 2)
        assert 2 < fits.nfev.min() <= fits.nfev.max() < 20


def test_starts_sigma_and_bounds_broadcast():
    Y, rng = np.asfortranarray(curves(3, 4)), np.random.default_rng(1)
    p0, sigma, upper = (
        rng.uniform(0.3, 1, (3, 1, 3)),
        rng.uniform(1, 2, (4, 20)),
        [[1.2], [2], [3], [9]],
    )
    fits = curve_fit_batch(decay, T, Y, p0, sigma=sigma, bounds=(None, upper))
    for i, j in np.ndindex(3, 4):
        assert_matches(fits, (i, j), T, Y[i, j], p0[i, 0], sigma[j], bounds=(None, upper[j][0]))


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (1,)])
def test_one_curve_or_none(shape):
    fits = curve_fit_batch(decay, T, curves(*shape), P0)
    assert (fits.popt.shape, fits.success.shape, fits.success.all()) == ((*shape, 3), shape, True)


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_missing_samples_are_left_out(is_masked, jac):
    Y, t = curves(6), np.where(np.arange(20) == 4, np.nan, T)
    is_gone = np.random.default_rng(1).random(Y.shape) < 0.2
    given = (
        np.ma.array(Y + 99 * is_gone, mask=is_gone) if is_masked else np.where(is_gone, np.nan, Y)
    )
    fits = curve_fit_batch(decay, t, given, P0, jac=jac)
    for i, kept in enumerate(~is_gone & np.isfinite(t)):
        assert_matches(fits, i, T[kept], Y[i, kept], P0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_curve_that_fails_affects_no_other():
    Y, p0 = curves(9), np.tile(P0, (9, 1))
    whole = curve_fit_batch(decay, T, Y, p0, bounds=(-1e3, 1e3))
    Y[1], Y[2, 2:], Y[3, 0], p0[4, 0], p0[5, 1], p0[6, 1] = (
        np.nan,
        np.nan,
        np.inf,
        np.nan,
        2e3,
        -900,
    )
    fits = curve_fit_batch(decay, T, Y, p0, bounds=(-1e3, 1e3))
    assert_array_equal(np.flatnonzero(fits.success), [0, 7, 8])
    assert_allclose(fits.popt[fits.success], whole.popt[fits.success], rtol=1e-6)
    assert all(np.isnan(each[1:7]).all() for each in (fits.popt, fits.pcov, fits.cost))
    assert not curve_fit_batch(decay, T, Y, P0, max_nfev=2).success.any()


def test_a_blank_curve_is_fitted():
    starts = [P0, [0, 1, 0.2]]
    fits = curve_fit_batch(decay, T, np.zeros((2, 20), np.uint16), starts, bounds=(0, None))
    assert fits.success.all()
    assert fits.cost.max() < np.finfo(float).eps ** 2  # at the starts it is about 1
    # Whether the amplitude lands exactly on 0 depends on rounding, unless it starts there.
    assert fits.popt[1, 0] == 0
    assert np.isinf(fits.pcov[1]).all()


@pytest.mark.parametrize(
    ("f", "fault"),
    [
        (lambda t, a, k: np.array([a * math.exp(-k * each) for each in t]), "raised TypeError"),
        (lambda t, a, k: a * np.exp(-k * t) if k > 0 else t, "raised ValueError"),
        (lambda t, a, k: np.ravel(a * np.exp(-k * t)), r"returned shape \(100,\)"),
        (lambda t, a, k: a * np.exp(-k * t) / np.exp(-k * t).sum(), "depends on the other rows"),
    ],
)
def test_a_model_that_does_not_broadcast(f, fault):
    with pytest.raises(
        ValueError, match=rf"f must broadcast.*\(20,\).*\(5, 1\).*\(5, 20\).*{fault}"
    ):
        curve_fit_batch(f, T, curves(5), [1, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p0": np.ones((4, 3))}, r"p0 has shape \(4, 3\), which does not broadcast to \(5, 3\)"),
        ({"sigma": np.ones(5)}, "sigma has shape"),
        ({"bounds": (np.zeros(2), None)}, "bounds has shape"),
        ({"bounds": (2, 3)}, "outside of provided bounds"),
        ({"bounds": (3, 2)}, "bounds cross"),
        ({"ydata": 1.0}, "ydata must have samples"),
        ({"jac": "cs"}, "jac must be"),
        ({"f": lambda t, *p: int("mine")}, "^invalid literal"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        curve_fit_batch(**{"f": decay, "xdata": T, "ydata": curves(5), "p0": P0} | change)


def test_progress_is_shown_only_when_asked(capsys):
    pytest.importorskip("tqdm")
    curve_fit_batch(decay, T, curves(7), P0)
    assert capsys.readouterr() == ("", "")
    curve_fit_batch(decay, T, curves(7), P0, progress=True)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.unsanitized
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_million_mapped_curves_take_no_more_memory_than_their_results(python):
    most = python("""
        import numpy as np
        from galahad_trs.optimize import curve_fit_batch
        def megabytes():  # without the pages of the file
            lines = [line.split() for line in open("/proc/self/status", encoding="utf-8")]
            return next(int(words[1]) for words in lines if words[0] == "RssAnon:") / 1024
        t, seen = np.arange(16.0), []
        Y = np.lib.format.open_memmap("curves.npy", "w+", np.float32, (1000, 1000, 16))
        for i in range(1000):
            Y[i] = (1 + i / 1000) * t
        def line(t, slope):
            seen.append(megabytes() if len(seen) % 50 == 0 else 0)
            return slope * t
        before = megabytes()
        fits = curve_fit_batch(line, t, Y, [1.2])
        assert np.allclose(fits.popt[:, :, 0].T, 1 + np.arange(1000) / 1000)
        print(max(seen) - before)
    """)
    assert float(most) < 33 + 20  # the results take 33 MB, and the curves would take 128


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_it(python):
    output = python("""
        import signal, numpy as np
        from galahad_trs.optimize import curve_fit_batch
        signal.signal(signal.SIGINT, signal.default_int_handler)
        calls = []
        def line(t, slope):
            calls.append(1)
            if len(calls) == 10:
                signal.raise_signal(signal.SIGINT)
            return slope * t
        try:
            curve_fit_batch(line, np.arange(9), np.ones((10**5, 9)), [1])
        except KeyboardInterrupt:
            print(len(calls))
    """)
    assert output == "10\n"
