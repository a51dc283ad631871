"""The operator as a function of PyTorch or of JAX. Each library is imported only here, on use."""

import importlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from helmfx.forward.derivatives.linearisation import Linearisation
from helmfx.model import InputError, Numbers


@dataclass(frozen=True, eq=False)
class Differentiable:
    """The map from a contrast on `count` pixels to data of some `shape`, for whole batches.

    The data of a real contrast `is_complex` or not. A gradient linearises anew, so that a batch
    keeps no fields.
    """

    evaluate: Callable[[Numbers], Numbers]
    linearize: Callable[[Numbers], tuple[Numbers, Linearisation]]
    count: int
    shape: tuple[int, ...]
    is_complex: bool
    _turn: Any = field(default_factory=threading.Lock)  # JAX may call from several threads

    def shape_for(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """That of the data, for contrasts of this shape."""
        if shape[-1:] != (self.count,):
            raise InputError(
                f"contrast has the shape {shape}; put the {self.count} pixels on its last axis"
            )
        return (*shape[:-1], *self.shape)

    def type_for(self, kind: Any) -> Any:
        """That of the data, for contrasts of this type."""
        return np.result_type(kind, np.complex64 if self.is_complex else np.float32)

    def data(self, contrasts: Numbers) -> Numbers:
        shape, kind = self.shape_for(contrasts.shape), self.type_for(contrasts.dtype)
        with self._turn:
            data = list(map(self.evaluate, contrasts.reshape(-1, self.count)))
        return np.array(data, kind).reshape(shape)

    def gradient(self, contrasts: Numbers, signals: Numbers) -> Numbers:
        """The adjoint of the Jacobian at the `contrasts`, times `signals` in the data's shape."""
        each = zip(contrasts.reshape(-1, self.count), signals.reshape(-1, *self.shape), strict=True)
        is_real, kind = not np.iscomplexobj(contrasts), np.result_type(signals, float)
        with self._turn:
            found = [
                self.linearize(x)[1].gradient(y.astype(kind), is_real=is_real) for x, y in each
            ]
        return np.array(found, contrasts.dtype).reshape(contrasts.shape)


def torch_function(model: Differentiable) -> Callable[[Any], Any]:
    torch = _imported("torch")

    class OnHost(torch.autograd.Function):  # type: ignore[name-defined]
        """The data of a contrast; or, given signals too, the gradient."""

        @staticmethod
        def forward(*tensors: Any) -> Any:
            function: Any = model.data if len(tensors) == 1 else model.gradient
            values = function(*(each.numpy(force=True) for each in tensors))
            return torch.from_numpy(values).to(tensors[0].device)

        @staticmethod
        def setup_context(context: Any, tensors: Any, _: Any) -> None:
            context.save_for_backward(*tensors)

        @staticmethod
        def backward(context: Any, signals: Any) -> Any:
            if len(tensors := context.saved_tensors) > 1:  # PyTorch would take it for zero
                raise InputError("for_torch gives only first derivatives, in reverse mode")
            return OnHost.apply(*tensors, signals)

        @staticmethod
        def vmap(batch: Any, axes: Any, *tensors: Any) -> Any:
            stacked = (
                each.expand(batch.batch_size, *each.shape)
                if axis is None
                else each.movedim(axis, 0)
                for each, axis in zip(tensors, axes, strict=True)
            )
            return OnHost.apply(*stacked), 0

    def scattering(contrast: Any) -> Any:
        contrast = torch.as_tensor(contrast)
        return OnHost.apply(contrast.to(torch.promote_types(contrast.dtype, torch.float32)))

    return scattering


def jax_function(model: Differentiable) -> Callable[[Any], Any]:
    jax = _imported("jax")

    def called(function: Callable[..., Numbers], shape: Any, kind: Any, *arrays: Any) -> Any:
        def on_host(*given: Any) -> Numbers:
            return function(*map(np.asarray, given))

        like = jax.ShapeDtypeStruct(shape, kind)
        return jax.pure_callback(on_host, like, *arrays, vmap_method="broadcast_all")

    @jax.custom_vjp
    def scattering(contrast: Any) -> Any:
        like = model.shape_for(contrast.shape), model.type_for(contrast.dtype)
        return called(model.data, *like, contrast)

    def transposed(contrast: Any, signals: Any) -> tuple[Any]:
        """JAX pulls back with the transpose, which is the adjoint between two conjugations."""
        like = contrast.shape, contrast.dtype
        return (called(model.gradient, *like, contrast, signals.conj()).conj(),)

    scattering.defvjp(lambda contrast: (scattering(contrast), contrast), transposed)
    return lambda contrast: scattering(jax.numpy.asarray(contrast) + jax.numpy.float32(0))


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"{name} does not load ({error}); run: pip install {name}") from error
