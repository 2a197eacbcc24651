"""The memory in which a bank's kernels work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.compiled import kernel
from diagnosers.multiple_model.modes import Model

Space = Any
"""One numpy record that holds the models, the filters and their scratch. The shapes of its fields are part of its
type, so numba compiles loops of fixed length over fixed addresses, which is several times faster for small models."""
Sizes = tuple[tuple[int, ...], ...]
"""The shapes of a `Space`, spelt in lengths of tuples. Every kernel that takes a record takes these too: numba names
compiled code after its argument types, but a record only by a serial number, so the cached code for two shapes could
otherwise share a name."""

_OPTIONS = {"fastmath": {"contract"}, "no_cfunc_wrapper": True, "_nrt": False}
whole = kernel(**_OPTIONS)
"""A kernel that allocates nothing, and so needs no reference counts."""
part = kernel(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)
"""A piece of a kernel, which only other kernels call."""


def workspace(models: Sequence[Model], slots: int, x0: Floats, P0: Floats) -> tuple[Sizes, Space]:
    """A record with these models and one to spare, and `slots` estimates of the state, all at their start."""
    modes, (n, m), p = len(models), models[0].B.shape, len(models[0].C)
    shapes = {
        **{key: (modes + 1, *getattr(models[0], key).shape) for key in "ABCDQR"},
        "least_noise": (modes + 1, p),
        "handover": (modes + 1, n, n),
        "x": (slots, n),
        "P": (slots, n, n),
        "share": (slots,),
        "log_share": (slots,),
        "last_mode": (slots,),
        "command": (m,),
        "held": (m,),
        "reading": (p,),
        "AP": (n, n),
        "CP": (p, n),
        "S": (p, p),
        "innovation": (p,),
        "mean": (n,),
        "transition": (modes, modes),
        "origin": (modes, modes),
        "probability": (modes,),
        "log_probability": (modes,),
        "chance": (modes,),
        **dict.fromkeys(("samples", "best_fit", "unexplained", "leniency", "switched", "by_ratio"), ()),
    }
    space = np.zeros(1, np.dtype([(name, float, shape) for name, shape in shapes.items()], align=True))
    for j, model in enumerate(models):
        for key in "ABCDQR":
            space[key][0, j] = getattr(model, key)
        space["least_noise"][0, j] = np.diag(np.linalg.cholesky(model.R)) ** 2
    space["x"], space["P"], space["command"] = x0, P0, 1.0
    return tuple((0,) * size for size in (modes, *divmod(slots, 32), n, m, p)), space


class Start:
    """A workspace as every run begins with it."""

    def __init__(self, sizes: Sizes, space: Space) -> None:
        self._sizes, self._bytes, self._type = sizes, space.tobytes(), space.dtype

    def fresh(self) -> tuple[Sizes, Space]:
        """A copy by bytes: numpy would copy field by field, which takes as long as a short run."""
        return self._sizes, np.ndarray(1, self._type, bytearray(self._bytes))
