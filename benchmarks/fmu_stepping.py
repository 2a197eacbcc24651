"""Stepping the motor FMU, beside `fmpy.simulate_fmu` and beside the same calls in a loop in C."""

from __future__ import annotations

import contextlib
import ctypes
import io
import tempfile
from pathlib import Path

import fmpy
import numpy as np

import plants
from benchmarks.figure import Figure, least_time
from cosim.fmi.building import LIBRARY_SUFFIX, compile_library
from cosim.plant import Setup

PERIOD, SAMPLES, LONG = 0.01, 2000, 200_000
SETUP = Setup(PERIOD, LONG * PERIOD, ("voltage",), ("current", "speed"), lambda _name: np.random.default_rng(0))
LOOP = """
#include <stddef.h>
typedef int (*Access)(void *, const unsigned *, size_t, double *);
typedef int (*Step)(void *, double, double, int);

int loop(void *fmu, Access set, Step step, Access get, double period, int samples, double *u, double *y) {
    const unsigned input[] = {1}, outputs[] = {3, 4};
    for (int k = 0; k < samples; k++) {
        if (get(fmu, outputs, 2, y + 2 * k) > 1 || set(fmu, input, 1, u + k) > 1) return k;
        if (step(fmu, k * period, (k + 1) * period - k * period, 1) > 1) return k;
    }
    return samples;
}
"""


def measure() -> list[Figure]:
    motor = plants.Fmu("dc_motor")
    applied = np.r_[0, np.repeat(np.random.default_rng(0).uniform(1, 3, LONG // 10), 10)][:, None]
    true, in_c = np.empty((LONG, 2)), np.empty((LONG, 2))

    def ours(samples: int) -> None:
        run = motor.start(SETUP)
        run.advance(0, applied, true[:samples])
        run.close()

    def by_c(loop: ctypes._CFuncPtr) -> None:
        run = motor.start(SETUP)
        functions = [run.instance.library.address(name) for name in ("SetReal", "DoStep", "GetReal")]
        loop(run.instance.component, *functions, PERIOD, LONG, applied[1:].ctypes.data, in_c.ctypes.data)
        run.close()

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        source, library = Path(name, "loop.c"), Path(name, "loop" + LIBRARY_SUFFIX)
        source.write_text(LOOP)
        compile_library([source], library, ["-ffp-contract=off"])
        loop = ctypes.CDLL(str(library)).loop
        loop.argtypes = [*[ctypes.c_void_p] * 4, ctypes.c_double, ctypes.c_int, *[ctypes.c_void_p] * 2]
        c_time, long_time = least_time(lambda: by_c(loop), 20), least_time(lambda: ours(LONG), 20)
        np.testing.assert_array_equal(true, in_c)

        # FMPy is spared the unpacking and the reading, as we are.
        folder = fmpy.extract(motor.path, Path(name, "motor"))
        table = np.rec.fromarrays([np.arange(SAMPLES) * PERIOD, applied[1 : SAMPLES + 1, 0]], names="time,voltage")
        options = {"model_description": fmpy.read_model_description(folder), "input": table, "output_interval": PERIOD}
        with contextlib.redirect_stdout(io.StringIO()):  # it remarks that `load` has no signal
            fmpy_time = least_time(lambda: fmpy.simulate_fmu(folder, stop_time=(SAMPLES - 1) * PERIOD, **options), 3)
    short_time = least_time(lambda: [ours(SAMPLES) for _ in range(100)]) / 100
    unit, short, long = "ns a sample", 1e9 / SAMPLES, 1e9 / LONG
    return [
        Figure(
            "FMU stepping, runs of 2,000 samples",
            "`fmpy.simulate_fmu`",
            short_time * short,
            fmpy_time * short,
            unit,
            20,
            200,
        ),
        Figure("FMU stepping, one long run", "a loop in C", long_time * long, c_time * long, unit, 1 / 2, 1 / 1.2),
    ]
