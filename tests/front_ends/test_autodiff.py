"""`from_jax` and `from_torch` against closed forms. Each library's tests are skipped where it is not installed."""

import math
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import iptr

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*fork.*")

RNG = np.random.default_rng(0)
A, X, P = RNG.standard_normal((6, 4)), RNG.uniform(0.1, 1, 4), RNG.standard_normal(4)
COSTS = np.array([0.1, 0.7, -0.4, 1.3])
SIMPLEX = {"bounds": scipy.optimize.Bounds(0), "constraints": scipy.optimize.LinearConstraint(np.ones(4), 1, 1)}
GIBBS = np.exp(-COSTS) / np.exp(-COSTS).sum()  # minimises x log x + COSTS x on the simplex


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["jax", "torch"])
def library(request):
    module = request.getfixturevalue(request.param)
    if request.param == "jax":
        return SimpleNamespace(wrap=iptr.from_jax, xp=module.numpy, settings=lambda: dict(module.config.values))
    return SimpleNamespace(
        wrap=iptr.from_torch, xp=module, settings=lambda: (module.get_default_dtype(), module.is_grad_enabled())
    )


def free_energy(xp):
    return lambda x, costs: x @ xp.log(x) + costs @ x


def test_neither_library_is_imported_until_it_is_asked_for():
    code = "import sys, iptr; iptr.from_jax, iptr.from_torch; print({'jax', 'torch', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_library_and_a_bad_f_are_named(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"extra \[{name}\]"):
        getattr(iptr, f"from_{name}")(abs)
    with pytest.raises(TypeError, match="f must be a function, not int"):
        getattr(iptr, f"from_{name}")(3)


def test_derivatives_match_closed_forms_and_settings_stay(library):
    xp, before = library.xp, library.settings()
    given = library.wrap(lambda x, A, weight: xp.exp(A @ x).sum() + weight * x @ xp.log(x))
    terms = np.exp(A @ X)
    for each in (given, pickle.loads(cloudpickle.dumps(given))):
        assert set(each) == {"fun", "jac", "hessp"}
        for weight in (0.3, 2.0):
            assert each["fun"](list(X), A, weight) == pytest.approx(terms.sum() + weight * X @ np.log(X), rel=1e-13)
            assert_allclose(each["jac"](X, A, weight), terms @ A + weight * (np.log(X) + 1), rtol=1e-12)
            for p in (P, X):
                assert_allclose(each["hessp"](X, p, A, weight), terms * (A @ p) @ A + weight * p / X, rtol=1e-12)
    assert library.settings() == before


def test_a_gradient_belongs_to_its_own_point_and_args(library):
    given, x = library.wrap(free_energy(library.xp)), X.copy()
    given["fun"](x, COSTS)
    assert_allclose(given["jac"](x, -COSTS), np.log(X) + 1 - COSTS)
    given["fun"](x, COSTS)
    x *= 2
    given["jac"](x, COSTS)[:] = 0
    assert_allclose(given["jac"](x, COSTS), np.log(2 * X) + 1 + COSTS)


def test_args_may_be_nested_or_not_numbers(library):
    def f(x, data, count, mode, holder):
        return (data["costs"] @ x + x[:count].sum()) * (holder.scale if mode == "scaled" else 1)

    given = library.wrap(f)
    for costs in (pd.Series(COSTS), COSTS[::-1].copy()[::-1], COSTS.astype(np.float32)):
        args = {"costs": costs}, 2, "scaled", SimpleNamespace(scale=3)
        assert_allclose(given["jac"](X, *args), 3 * (np.asarray(costs, float) + np.array([1, 1, 0, 0])), rtol=1e-14)
    assert not given["hessp"](X, P, *args).any()


def test_every_front_end_takes_them(library):
    given = {**library.wrap(free_energy(library.xp)), "args": (COSTS,), **SIMPLEX}
    through_scipy = scipy.optimize.minimize(x0=np.full(4, 0.25), method=iptr.minimize, **given)
    with ThreadPoolExecutor(2) as pool:
        many = iptr.multistart(starts=4, executor=pool, **given)
    for result in (iptr.minimize(**given), through_scipy, many):
        assert result.success
        assert_allclose(result.x, GIBBS, atol=1e-6)
    assert iptr.certify(x=GIBBS, **given) and not iptr.certify(x=np.full(4, 0.25), **given)


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_processes_give_the_serial_answer_after_the_library_has_run_here(library, method):
    xp = library.xp
    shift, large = xp.asarray([0.5, 1, 2, 0.25]), xp.ones((400, 400))  # JAX loads a large array on another thread
    given = library.wrap(lambda x, costs, large: x @ xp.log(x) + (costs + shift + large[0, :4]) @ x)
    given.update(SIMPLEX, args=(COSTS, large), starts=3, time_limit=100)
    serial = iptr.multistart(**given)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context(method))
    try:
        there = iptr.multistart(executor=pool, **given)
    finally:
        for process in pool._processes.values():  # one that hangs must fail the test, and not hold it up
            process.kill()
        pool.shutdown()
    assert there.success and there.starts == 3 and there.x.tobytes() == serial.x.tobytes()


def test_an_exception_passes_through_and_a_matrix_is_refused(library):
    with pytest.raises(ZeroDivisionError):
        library.wrap(lambda x: 1 / 0)["fun"](X)
    with pytest.raises(TypeError, match=r"one number.* but returned an array of shape \(2, 2\)"):
        library.wrap(lambda x: 2 * x.reshape(2, 2))["fun"](X)


def test_jax_traces_once_and_runs_once_for_a_value_and_its_gradient(jax):
    traces, runs = [], []

    def f(x, costs, weight):
        traces.append(x)
        jax.debug.callback(lambda: runs.append(1))
        return weight * free_energy(jax.numpy)(x, costs)

    given = iptr.from_jax(f)
    for weight in (1.0, 2.5):
        args = weight * COSTS, weight
        given["fun"](X, *args), given["jac"](X, *args)
    jax.effects_barrier()
    assert len(runs) == 2
    given["hessp"](X, P, *args)
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda jax, x: np.log(x).sum(), "cannot trace"),
        (lambda jax, x: math.log(x[0]), "cannot trace"),
        (lambda jax, x: x[0] if x[0] > 0 else x[1], "cannot trace"),
        (lambda jax, x: x[x > 0].sum(), "cannot trace"),
        (lambda jax, x: x.astype("float32").sum(), "drops to float32"),
        (lambda jax, x: x.astype("bfloat16").astype(float).sum(), "drops to bfloat16"),
        (lambda jax, x: jax.lax.map(lambda v: v.astype("float32").astype(float), x).sum(), "drops to float32"),
        (lambda jax, x: jax.lax.stop_gradient(x).sum(), "off the graph"),
        (lambda jax, x: x.argmax() * 1.0, "off the graph"),
    ],
)
def test_jax_names_what_is_wrong_with_f(jax, f, cause):
    with pytest.raises(TypeError, match=cause):
        iptr.minimize(x0=X, **iptr.from_jax(lambda x: f(jax, x)))


def test_data_that_the_library_has_rounded_is_pointed_out(library):
    rounded = library.xp.asarray(list(map(float, COSTS)))
    with pytest.warns(UserWarning, match="float32 data"):
        assert library.wrap(lambda x: (rounded * x).sum())["fun"](X) == pytest.approx(COSTS @ X)


def test_jax_differentiates_loops_and_custom_rules_twice(jax):
    @jax.custom_vjp
    def cube(x):
        return x**3

    cube.defvjp(lambda x: (x**3, x), lambda x, slope: (3 * x * x * slope,))
    given = iptr.from_jax(lambda x: jax.lax.scan(lambda total, v: (total + cube(v), None), 0.0, x)[0])
    assert_allclose(given["hessp"](X, P), 6 * X * P, rtol=1e-13)


def test_torch_runs_f_once_a_point_and_leaves_parameters_alone(torch):
    layer, calls = torch.nn.Linear(4, 1, bias=False).double(), []
    given = iptr.from_torch(lambda x: calls.append(1) or layer(x) ** 2)
    weights = layer.weight.detach().numpy()[0]
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            given["fun"](X)
            assert_allclose(given["jac"](X), 2 * (weights @ X) * weights)
            for p in (P, X):
                assert_allclose(given["hessp"](X, p), 2 * (weights @ p) * weights)
    assert len(calls) == 4 and layer.weight.grad is None


def test_torch_gives_plain_arrays_for_gradients_that_it_stores_in_short(torch):
    for f, gradient in ((lambda x: x.sum(), np.ones(4)), (lambda x: x.sgn().sum(), np.zeros(4))):
        given = iptr.from_torch(f)
        for found, expected in ((given["jac"](X), gradient), (given["hessp"](X, P), np.zeros(4))):
            assert found.flags.c_contiguous and found.flags.writeable and (found == expected).all()


def into_singles(torch, x):
    out = torch.zeros(4)
    out[:] = x
    return out.double().sum()


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda torch, x: x.float().sum(), "drops to torch.float32"),
        (lambda torch, x: x.float().double().sum(), "drops to torch.float32"),
        (lambda torch, x: (torch.ones(2) * x[0]).sum() + x @ x, "drops to torch.float32"),
        (lambda torch, x: torch.ones(4) @ x, "mixes doubles with torch.float32"),
        (into_singles, "drops to torch.float32"),
        (lambda torch, x: torch.nn.Linear(4, 1)(x), "mixes doubles with torch.float32"),
        (lambda torch, x: np.log(x).sum(), "off the graph"),
        (lambda torch, x: x.sum().item(), "off the graph"),
        (lambda torch, x: x.detach().sum(), "off the graph"),
        (lambda torch, x: torch.ones((), dtype=x.dtype, requires_grad=True) * 2, "off the graph"),
    ],
)
def test_torch_names_what_is_wrong_with_f(torch, f, cause):
    with pytest.raises(TypeError, match=cause):
        iptr.minimize(x0=X, **iptr.from_torch(lambda x: f(torch, x)))


def test_torch_warns_of_a_term_off_the_graph_unless_that_is_meant(torch):
    with pytest.warns(UserWarning, match=r"off the graph, by item\(\)"):
        iptr.from_torch(lambda x: x.sum() + math.log(x[0].item()))["fun"](X)

    def shifted(x):
        with torch.no_grad():
            top = x.max().item()
        return top + torch.as_tensor(x - top).exp().sum().log()

    assert_allclose(iptr.from_torch(shifted)["jac"](X), np.exp(X) / np.exp(X).sum())


@pytest.mark.parametrize("form", [np.array, pd.Series])
def test_jax_differentiates_residuals(jax, form):
    t = np.linspace(0, 2, 9)
    given, y = iptr.from_jax(lambda p, y: p[0] * jax.numpy.exp(-p[1] * t) - y), form(2 * np.exp(-1.3 * t))
    fit = iptr.least_squares(x0=[1, 1], args=(y,), bounds=(0, 5), **given)
    assert fit.success and fit.fun.dtype == float
    np.testing.assert_allclose(fit.x, [2, 1.3], rtol=1e-9)
    np.testing.assert_allclose(fit.jac, np.column_stack([y / 2, -t * y]), rtol=1e-8)
    with pytest.raises(ValueError, match="one number"):
        iptr.minimize(x0=[1, 1], args=(y,), **given)
