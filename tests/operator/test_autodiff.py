"""The wrappers for PyTorch and JAX, against finite differences."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.cases import case_of
from support.open_space import open_case

import helmfx
from helmfx import ForwardOperator, Inversion

PIXELS = Inversion(pixels=150)
OPEN = open_case(k=[2, 3], sources=helmfx.Sources(count=3, radius=2), inversion=PIXELS)
LIGHT = replace(OPEN.domain, wave_speed=299792458.0)
CASES = {
    "closed, real": (case_of(k=[1, 2.5], inversion=PIXELS), False),
    "closed, complex": (case_of(k=2.5, inversion=PIXELS), True),
    "open, real": (OPEN, False),
    "open, complex": (OPEN, True),
    "conducting": (replace(OPEN, domain=LIGHT, prior=helmfx.Prior(absorbing="conductivity")), True),
}


def torch_gradient(forward, contrasts, target):
    torch = pytest.importorskip("torch")
    given = torch.tensor(contrasts, requires_grad=True)
    cost = ((forward.for_torch()(given**2) - torch.tensor(target)).abs() ** 2).sum()
    cost.backward()
    return cost.item(), given.grad.numpy().conj()


def jax_gradient(forward, contrasts, target):
    jax = pytest.importorskip("jax")
    model = jax.vmap(forward.for_jax())
    with jax.enable_x64():
        cost = jax.value_and_grad(lambda given: (abs(model(given**2) - target) ** 2).sum())
        return tuple(map(np.array, jax.jit(cost)(contrasts)))


@pytest.mark.autodiff
@pytest.mark.collective
@pytest.mark.parametrize("gradient_of", [torch_gradient, jax_gradient])
@pytest.mark.parametrize("name", CASES)
def test_the_gradient_of_a_batch_matches_finite_differences(name, gradient_of):
    pytest.importorskip(gradient_of.__name__.partition("_")[0])
    (case, is_complex), random = CASES[name], np.random.default_rng(0)
    forward = ForwardOperator(case)
    count = len(forward.pixels.cells)
    contrasts, change = random.uniform(0, 0.4, (2, 2, count, 2)) @ [1, 1j if is_complex else 0]
    target = forward(np.full(count, 0.1))

    def cost(batch):
        return sum(np.linalg.norm(forward(each**2) - target) ** 2 for each in batch)

    value, gradient = gradient_of(forward, contrasts, target)
    above, below = (cost(contrasts + step * change) for step in (1e-5, -1e-5))
    assert value == pytest.approx(cost(contrasts), rel=1e-10)
    assert np.sum(gradient * change).real == pytest.approx((above - below) / 2e-5, rel=1e-6)


@pytest.mark.autodiff
@pytest.mark.parametrize("library", ["torch", "jax"])
def test_single_precision_stays_and_a_wrong_shape_is_refused(library):
    pytest.importorskip(library)
    forward = ForwardOperator(OPEN)
    model, contrast = (
        getattr(forward, f"for_{library}")([3]),
        np.full(len(forward.backgrounds), 0.5),
    )
    data = np.asarray(model(contrast.astype(np.float32)))
    assert data.dtype == np.complex64
    assert data == pytest.approx(forward(contrast, [3]), rel=1e-5)
    with pytest.raises(helmfx.InputError, match="pixels on its last axis"):
        model(contrast[:, None])


@pytest.mark.autodiff
def test_pytorch_maps_over_gradients_and_refuses_second_ones():
    torch = pytest.importorskip("torch")
    forward = ForwardOperator(OPEN)
    model = forward.for_torch()
    batch = torch.tensor(np.random.default_rng(0).random((2, len(forward.backgrounds))))

    def cost(contrast):
        return model(contrast).abs().square().sum()

    gradients = torch.vmap(torch.func.grad(cost))(batch)
    data, jacobian = forward.linearize(batch[1].numpy())
    assert gradients[1].numpy() == pytest.approx(2 * jacobian.rmatvec(data.ravel()).real)
    for derivative, function in (("hvp", cost), ("jvp", model)):
        with pytest.raises(helmfx.InputError, match="only first derivatives"):
            getattr(torch.autograd.functional, derivative)(function, batch[0], batch[1])


def test_they_are_imported_only_on_use(monkeypatch):
    code = (
        "import sys, helmfx; helmfx.ForwardOperator; assert not {'torch', 'jax'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    forward = ForwardOperator(OPEN)
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(helmfx.InputError, match="run: pip install jax"):
        forward.for_jax()
