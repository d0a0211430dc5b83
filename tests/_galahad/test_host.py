"""Living in someone else's process: threads, signals, memory, libc and BLAS."""

import ctypes
import signal
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from through_capi import solve_with_capi

from galahad_trs import Solver, solve, solve_least_squares

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc or calls glibc")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
NATIVE_CALLS = ("handle.solve(", "pipeline.solve(", "batch.run", "solve_plain")


def in_threads(function, items):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, items))


def one_at_a_time(function, items):
    """Beside the main thread too, so that BLAS has as many threads as it has in a pool."""
    return [in_threads(function, [item])[0] for item in items]


def test_threads_get_the_same_bits():
    planted = pytest.importorskip("planted")
    problems = [families.pose(families.hard, "M_A", n, 0) for n in (5, 60)]
    problems += [planted.plant("hard", shape, "A", 600, 0)[0] for shape in planted.SHAPES]
    alone = one_at_a_time(lambda p: solve(**vars(p)).x, problems)
    for k, x in enumerate(in_threads(lambda p: solve(**vars(p)).x, problems * 4)):
        assert_array_equal(x, alone[k % len(problems)])


def test_threads_get_the_same_bits_with_bounds_and_least_squares():
    def work(seed):
        rng = np.random.default_rng(seed % 5)
        J = rng.standard_normal((80, 3 + 12 * (seed % 5)))
        steps = (
            solve_least_squares(J, J.sum(axis=1), 2.0, bounds=(-0.1, 0.5)),
            solve(J.T @ J - 20 * np.eye(J.shape[1]), J[0], 2.0, bounds=(-0.1, 0.5)),
        )
        return np.concatenate([step.x for step in steps])

    for k, x in enumerate(in_threads(work, range(60))):
        assert_array_equal(x, work(k))


def test_handles_in_threads_get_the_same_bits():
    problems = [families.pose(families.hard, v, 70, 0) for v in ("ball", "M", "A")]
    alone = one_at_a_time(lambda p: solve_with_capi(p).x, problems)
    for k, x in enumerate(in_threads(lambda p: solve_with_capi(p).x, problems * 8)):
        assert_array_equal(x, alone[k % len(problems)])


def test_threads_may_analyse_at_once():
    p = families.pose(families.indefinite, "ball", 8, 0)
    statuses = in_threads(lambda _: solve_with_capi(p, dense_factorization=0).status, range(1000))
    assert set(statuses) == {0}


def test_a_shared_solver_takes_turns():
    p = families.pose(families.indefinite, "M", 60, 0)
    solver, gradients = Solver(p.H, M=p.M), np.random.default_rng(0).standard_normal((80, 60))

    def work(g):
        solver.update(H=p.H)
        return solver.solve(g, 1).x

    for g, x in zip(gradients, in_threads(work, gradients), strict=True):
        assert oracle.fault(oracle.Problem(p.H, g, 1, p.M), x) is None


@linux
def test_libc_random_state_and_signal_handlers_are_left_alone():
    libc = ctypes.CDLL(None)

    def handlers():  # each struct sigaction: the handler, the start of its mask, and its flags
        found = [ctypes.create_string_buffer(256) for _ in range(2)]
        for number, action in zip((signal.SIGABRT, signal.SIGTERM), found, strict=True):
            libc.sigaction(number, None, action)
        return [action.raw[:16] + action.raw[136:140] for action in found]

    libc.srand(7)
    expected = libc.rand(), handlers()
    libc.srand(7)
    p = families.pose(families.integers, "ball", 400, 0)
    assert solve_with_capi(p).status == 0  # which orders it with METIS
    assert (libc.rand(), handlers()) == expected


@posix
@pytest.mark.parametrize(
    "call",
    [
        "solve_with_capi(p, definite_linear_solver='potr', dense_factorization=0)",
        "solve_batch(p.H, p.g, np.ones(10_000), bounds=(-9, 9))",
        "solve_batch(p.H, p.g, np.ones(10_000), bounds=(-9, 9), workers=2)",
        "solver.solve(q.g, q.radius)",
        "solve_batch(p.H, p.g, np.ones(10_000), bounds=(-0.01, 0.01))",
        "solve(B + B.T, B[0], 1.0, bounds=(-0.03, 0.03))",
        "solve_least_squares(B, B[0], np.inf, bounds=(0, None))",
    ],
)
def test_ctrl_c_stops_a_long_call(python, call):
    if "solver." in call:
        pytest.importorskip("scipy")
    # A thread sends the signal once the call has stayed at the line that enters native code.
    output = python(f"""
        import os, signal, sys, threading, time, traceback
        import families, numpy as np, oracle
        from galahad_trs import Solver, solve, solve_batch, solve_least_squares
        from through_capi import solve_with_capi
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if {"solver." in call}:
            import planted
            q, best = planted.plant("hard", "grid", "A", 30_000, 0)
            solver = Solver(q.H, A=q.A)
        elif {"B[0]" in call}:
            B = np.random.default_rng(0).standard_normal((2500, 2500))
        else:
            p = families.pose(families.hard, "ball", 1500 if {"capi" in call} else 300, 0)
        solve_batch(1, [1], 1)
        def interrupt(main=threading.get_ident(), seen=0):
            while seen < 3:
                time.sleep(0.01)
                lines = str([f.line for f in traceback.extract_stack(sys._current_frames()[main])])
                seen += any(text in lines for text in {NATIVE_CALLS})
            os.kill(os.getpid(), signal.SIGINT)
        threading.Thread(target=interrupt, daemon=True).start()
        try:
            {call}
        except KeyboardInterrupt as error:
            print(*(frame.filename for frame in traceback.extract_tb(error.__traceback__)))
        if {"solver." in call}:
            assert oracle.fault(q, solver.solve(q.g, q.radius).x, best) is None
    """)
    assert ("batch.py" if "workers" in call else ".pyx") in output


MEMORY = """
    import families, numpy as np, galahad_trs
    def megabytes(name):
        lines = [line.split() for line in open("/proc/self/status", encoding="utf-8")]
        return next(int(words[1]) for words in lines if words[0] == name + ":") / 1024
"""


@linux
@pytest.mark.unsanitized
def test_memory_does_not_grow(python):
    pytest.importorskip("scipy")
    growth = python(
        MEMORY
        + """
    import contextlib, gc, planted
    from through_capi import solve_with_capi
    p = families.pose(families.hard, "M_A", 4, 0)
    sparse = planted.plant("boundary", "grid", "A", 100, 0)[0]
    J = np.random.default_rng(0).standard_normal((30, 8))
    def work(rounds):
        for _ in range(rounds):
            for change in [{}, {"M": -p.M}, {"g": p.g * np.nan}, {"max_factorizations": 0}] * 25:
                with contextlib.suppress(ValueError, galahad_trs.TRSError):
                    galahad_trs.solve(**vars(p) | change)
            galahad_trs.Solver(sparse.H, A=sparse.A).solve(sparse.g, 1)
            for radius in (0.5, np.inf, -1) * 5:
                with contextlib.suppress(ValueError):
                    galahad_trs.solve(p.H, p.g, radius, bounds=(-0.1, None))
                with contextlib.suppress(ValueError):
                    galahad_trs.solve_least_squares(J, J[:, 0] + 1, radius, bounds=(0, 0.2))
            galahad_trs.optimize.curve_fit(np.multiply, J[:, 0], J[:, 1], [1], bounds=(0, 2))
            solve_with_capi(p, max_factorizations=1)
            solve_with_capi(p, np.float32, dense_factorization=1)
    gc.disable()  # which free-threaded Python runs seldom, so no error may make a cycle
    work(100)
    before = megabytes("VmRSS")
    work(1000)
    print(megabytes("VmRSS") - before)
    """
    )
    assert float(growth) < 0.5


@linux
@pytest.mark.unsanitized
@pytest.mark.parametrize(
    ("problem", "limit"),
    [
        ("B = rng.standard_normal((1500, 1500)); H = B + B.T; g = B[0]", 4 * 8 * 1.5**2),
        ("B = rng.standard_normal((750, 1500)); H = B.T @ B; g = B[0]", 4 * 8 * 1.5**2),
        ("g = rng.random(10**6); H = sp.diags([g[1:], -g, g[1:]], [-1, 0, 1], format='csr')", 400),
    ],
)
def test_peak_memory(python, problem, limit):
    pytest.importorskip("scipy")
    peak = python(
        MEMORY
        + f"""
    import scipy.sparse as sp
    rng = np.random.default_rng(0)
    {problem}
    galahad_trs.solve(1, 1, 1)
    before = megabytes("VmRSS")
    galahad_trs.solve(H, g, 1000, equality=True)
    print(megabytes("VmHWM") - before)
    """,
        OPENBLAS_NUM_THREADS="1",
    )
    assert float(peak) < limit


@linux
@pytest.mark.unsanitized
@pytest.mark.parametrize("variant", ["ball", "A"])
def test_an_address_space_limit_raises_memory_error(python, variant):
    pytest.importorskip("scipy")
    outcomes = python(
        MEMORY
        + f"""
    import oracle, planted, resource
    p, best = planted.plant("boundary", "grid", "{variant}", 40_000, 0)
    galahad_trs.solve(1, 1, 1)
    base = megabytes("VmSize")
    for spare in [*range(1, 150, 6), 2000]:
        resource.setrlimit(resource.RLIMIT_AS, (int(base + spare) << 20, resource.RLIM_INFINITY))
        try:
            x = galahad_trs.solve(**vars(p)).x
        except MemoryError:
            print("refused")
            continue
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
        print(oracle.fault(p, x, best) or "solved")
        break
    """,
        OPENBLAS_NUM_THREADS="1",
    ).split()
    assert set(outcomes[:-1]) == {"refused"}
    assert outcomes[-1] == "solved"


@pytest.mark.parametrize("blas", ["SciPy", "NumPy", "reference"])
def test_each_blas(python, blas):
    if blas == "SciPy":
        pytest.importorskip("scipy")
    numpys = np.show_config("dicts")["Build Dependencies"]["blas"]["name"]
    if blas == "NumPy" and "openblas" not in numpys and "accelerate" not in numpys:
        pytest.skip("this NumPy has a BLAS that may not be found")
    report = python(f"""
        import sys
        if {blas != "SciPy"}:
            sys.modules["scipy"] = None
        if {blas == "reference"}:
            from galahad_trs._galahad import blas
            blas._from_numpy = dict
        import families, galahad_trs, numpy as np, oracle
        from through_capi import solve_with_capi
        for model in families.MODELS:
            for n in (5, 150):
                p = families.pose(model, "M_A_sphere", n, 0)
                assert oracle.fault(p, galahad_trs.solve(**vars(p)).x) is None
        p = families.pose(families.indefinite, "M", 40, 0)
        for dtype, tolerance in ((np.float64, 1e-9), (np.float32, 1e-3)):
            for name in ("slblt", "potr", "sytr", "pbtr"):
                answer = solve_with_capi(p, dtype, definite_linear_solver=name)
                assert oracle.fault(p, answer.x, tolerance=tolerance) is None
        galahad_trs.show_config()
    """)
    assert f"BLAS and LAPACK: {blas}" in report


def test_import_leaves_scipy_and_the_adapters_for_later(python):
    modules = python("import sys, galahad_trs; print(*sys.modules)").split()
    assert not {"scipy", "concurrent.futures", "galahad_trs.capi"} & set(modules)


@linux
@pytest.mark.unsanitized
def test_ctrl_c_in_a_child_forked_from_another_thread(python):
    output = python("""
        import os, signal, threading, traceback, warnings
        import families, numpy as np
        from galahad_trs import solve_batch
        warnings.simplefilter("ignore", DeprecationWarning)
        p = families.pose(families.hard, "ball", 300, 0)
        def fork():
            if os.fork():
                return os.wait()
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            solve_batch(1, [1], 1)
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            try:
                solve_batch(p.H, p.g, np.ones(20_000), bounds=(-9, 9))
            except KeyboardInterrupt:
                print(traceback.format_exc(), flush=True)
            os._exit(0)
        (thread := threading.Thread(target=fork)).start()
        thread.join()
    """)
    assert "check_signals" in output


@posix
@pytest.mark.parametrize(
    ("ordering", "neighbours"),
    [  # graphs on which that ordering takes long, beside all that comes before it
        ("order_by_amd", "rng.integers(0, n, (n, 3))"),
        ("order_by_metis", "(np.arange(n)[:, None] + [1, 60, 60**2]) % n"),
    ],
    ids=["amd", "metis"],
)
def test_ctrl_c_stops_an_ordering(python, ordering, neighbours):
    """The traceback shows where it stopped. Ever later signals find the ordering at any speed."""
    pytest.importorskip("scipy")
    output = python(f"""
        import signal, traceback, numpy as np, scipy.sparse as sp, galahad_trs
        rng, n = np.random.default_rng(0), 60**3
        links = np.arange(n).repeat(3), ({neighbours}).ravel()
        W = sp.csr_array((rng.random(3 * n), links), shape=(n, n))
        solver = galahad_trs.Solver(W + W.T)
        signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        delay, stop = 0.05, ""
        while "{ordering}" not in stop:
            signal.setitimer(signal.ITIMER_VIRTUAL, delay)
            try:
                solver._pipeline.quadratic.analysis()
                break
            except KeyboardInterrupt:
                delay, stop = 1.5 * delay, traceback.format_exc()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        print(stop, solver.solve(np.ones(n), 1).certified)
    """)
    assert ordering in output
    assert output.endswith("True\n")


@posix
def test_a_signal_handlers_error_comes_back_from_a_batch(python):
    output = python("""
        import signal, families, numpy as np
        from galahad_trs import solve_batch
        def handler(*_):
            raise ValueError("mine")
        p = families.pose(families.hard, "ball", 200, 0)
        solve_batch(1, [1], 1)
        signal.signal(signal.SIGVTALRM, handler)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
        try:
            solve_batch(p.H, p.g, np.ones(20_000), bounds=(-9, 9))
        except ValueError as error:
            print(repr(error))
    """)
    assert output == "ValueError('mine')\n"


@linux
@pytest.mark.unsanitized
def test_a_child_forked_during_a_solve_does_not_hang(python):
    output = python("""
        import os, threading, types, warnings, numpy as np
        from galahad_trs import Solver
        warnings.simplefilter("ignore", DeprecationWarning)
        inside, go_on = threading.Event(), threading.Event()
        def matvec(v):
            return inside.set() or go_on.wait() and v
        solver = Solver(types.SimpleNamespace(shape=(3, 3), matvec=matvec))
        (thread := threading.Thread(target=solver.solve, args=(np.ones(3), 1))).start()
        inside.wait()
        if os.fork() == 0:
            try:
                solver.solve(np.ones(3), 1)
            except RuntimeError as error:
                print(error, flush=True)
            os._exit(0)
        os.wait(), go_on.set(), thread.join()
    """)
    assert "fork" in output


@linux
@pytest.mark.unsanitized
@pytest.mark.parametrize("function", ["solve", "solve_least_squares"])
def test_an_operator_that_waits_holds_up_no_other_solve(python, function):
    """Neither in another thread, nor in a forked child."""
    output = python(f"""
        import os, signal, threading, types, warnings, numpy as np, galahad_trs
        warnings.simplefilter("ignore", DeprecationWarning)
        def step(matvec):
            H = types.SimpleNamespace(shape=(3, 3), matvec=matvec, rmatvec=matvec)
            return galahad_trs.{function}(H, [1, -1, 1], 9, bounds=(-0.5, 0.5)).certified
        inside, go_on = threading.Semaphore(0), threading.Semaphore(0)
        def waiting(v):
            return inside.release() or go_on.acquire() and v
        (thread := threading.Thread(target=step, args=(waiting,), daemon=True)).start()
        for _ in range(3):  # in each of its products
            inside.acquire()
            child = os.fork()
            signal.alarm(60)
            print(step(np.negative if {function != "solve"} else np.positive), flush=True)
            os.wait() if child else os._exit(0)
            go_on.release()
    """)
    assert output.split() == ["True"] * 6


def test_the_callers_blas_threads_are_as_they_were():
    pytest.importorskip("scipy.linalg")
    control = pytest.importorskip("threadpoolctl")
    problems = [families.pose(families.hard, "M", n, 0) for n in (60, 150)] * 20
    with control.threadpool_limits(3):
        before = control.threadpool_info()
        in_threads(lambda p: solve(**vars(p)), problems)
        assert control.threadpool_info() == before


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_the_gil_stays_off(python):
    program = "import sys, galahad_trs.trs, galahad_trs.capi; print(sys._is_gil_enabled())"
    assert python(program) == "False\n"


@linux
@pytest.mark.unsanitized
def test_a_forked_child_starts_no_threads_for_a_modest_solve(python):
    pytest.importorskip("scipy")
    output = python(
        """
        import os, warnings, families, galahad_trs
        warnings.simplefilter("ignore", DeprecationWarning)
        galahad_trs.solve(1, 1, 1)
        problems = [families.pose(families.hard, v, 40, 0) for v in ("ball", "M")]
        if os.fork() == 0:
            for p in problems:
                galahad_trs.solve(**vars(p))
                galahad_trs.solve_least_squares(p.H, p.g, 1, bounds=(-0.1, 0.1))
            print(len(os.listdir("/proc/self/task")), flush=True)
            os._exit(0)
        os.wait()
        """,
        OPENBLAS_NUM_THREADS="2",
    )
    assert output == "1\n"


@pytest.mark.parametrize("n", [15, 400])
def test_another_thread_never_sees_the_blas_threads_change(python, n):
    pytest.importorskip("scipy")
    pytest.importorskip("threadpoolctl")
    output = python(
        f"""
        import threading, families, galahad_trs, scipy.linalg, threadpoolctl
        p = families.pose(families.hard, "M", {n}, 0)
        pools = threadpoolctl.ThreadpoolController()
        pools.limit(limits=2)
        def counts():
            return tuple(pool.num_threads for pool in pools.lib_controllers)
        seen = {{counts()}}
        def work():
            for _ in range(2000 // {n}):
                galahad_trs.solve(**vars(p))
                galahad_trs.solve_least_squares(p.H, p.g, 1)
                galahad_trs.solve_batch(p.H, p.g, [1, 2], M=p.M, workers=2)
        (thread := threading.Thread(target=work)).start()
        while thread.is_alive():
            seen.add(counts())
        print(len(seen))
        """
    )
    assert output == "1\n"


@pytest.mark.parametrize(
    ("has_thread", "setting", "calls"),
    [(False, "1", "[1, 2]"), (True, "1", "[]"), (False, "0", "[]")],
)
@posix
def test_only_a_lone_thread_limits_blas_and_it_restores_the_count(
    python, has_thread, setting, calls
):
    pytest.importorskip("scipy")
    output = python(
        f"""
        import ctypes, threading, numpy as np, galahad_trs
        from galahad_trs._galahad import blas
        calls, look_up = [2], blas._look_up
        count = (ctypes.CFUNCTYPE(ctypes.c_int)(lambda: calls[-1]),
                 ctypes.CFUNCTYPE(None, ctypes.c_int)(calls.append))
        addresses = [ctypes.cast(each, ctypes.c_void_p).value for each in count]
        blas._look_up = lambda *a: addresses if a[2] is blas._THREAD_COUNT else look_up(*a)
        if {has_thread}:
            threading.Thread(target=threading.Event().wait, daemon=True).start()
        J = np.random.default_rng(0).standard_normal((600, 200))
        galahad_trs.solve_least_squares(J, J[:, 0], 0.1)
        galahad_trs.solve_batch(J[:200] + J[:200].T, J[0], [1, 2], workers=2)
        assert calls[1:] == [1, 2] * (len(calls) // 2)
        print(calls[1:3])
        """,
        GALAHAD_TRS_LIMIT_BLAS_THREADS=setting,
    )
    assert output == calls + "\n"


def test_the_x87_unit_still_works_after_a_solve():
    """NumPy's long doubles use it on Linux, and TRS's square roots on Windows."""
    p = families.pose(families.indefinite, "M_A", 50, 0)
    solve(**vars(p))
    assert np.sqrt(np.longdouble(4)) + 1 == 3
    assert solve([[2, 1], [1, 2]], [3, 3], 10, method="trs").certified
