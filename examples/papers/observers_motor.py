"""Hocine's chapters 4 and 5: banks of finite-memory and of mixed observers on the DC motor."""

from __future__ import annotations

import numpy as np
from findings import Claim, Finding, above, mean, show

import cosim
import diagnosers
import plants
from cosim import faults, sources
from cosim.scoring.indices import decide, mode_indices

MOTOR = plants.Published("dc_motor_three_modes", random_faults=True, min_dwell=0.2)
PRINTED, PERIOD = MOTOR.printed, 0.01
INPUT = sources.RandomSteps(low=1, high=3, hold=0.1)
INDICES = "BDI", "FA", "ND", "IID", "TMD"
PROTOCOL = """The thesis gives neither its input nor its decision threshold. As for Table 2.1, the input is uniform in
[1, 3] and held for 10 samples, a mode lasts at least 20 samples, and a mode is named when it is 10 times as likely as
the next. TMD is in samples."""
GAIN = [[0.1326, -0.1013], [0.0799, 0.8428]]
GAINS = {"healthy": GAIN, "actuator": GAIN, "sensor": [[0.047, -0.0349], [0.0468, 0.8681]]}
TAUS = {"healthy": 0.8247, "actuator": 0.8247, "sensor": 0.8451}


def bank(kind: type[cosim.Diagnoser], noise: float, **keys: object) -> cosim.Diagnoser:
    model = {"modes": MOTOR.modes(), "Q": PRINTED.Q, "R": noise * np.array(PRINTED.R), "transition": PRINTED.transition}
    return kind(**model, inputs=["u1"], outputs=["y1", "y2"], threshold=0, **keys)


def sensors(noise: float) -> dict[str, cosim.Sensor]:
    first, second = np.sqrt(noise * np.diag(PRINTED.R))
    return {"y1": cosim.Sensor(noise=first), "y2": cosim.Sensor(noise=second), "mode": cosim.Sensor()}


def indices(banks: dict[str, cosim.Diagnoser], noise: float, effort: int) -> dict[str, np.ndarray]:
    """For each bank, a row of the five indices for each run."""
    scenario = cosim.Scenario(
        plant=MOTOR, period=PERIOD, duration=25, inputs={"u1": INPUT}, sensors=sensors(noise), diagnosers=banks
    )
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in banks}
    for run in map(scenario.run, range(4 * effort)):
        for name, traces in run.traces.items():
            found[name].append(mode_indices(run.signals["true", "mode"], decide(traces["probability"], ratio=10)))
    return {name: np.array(rows) for name, rows in found.items()}


def rows(ours: dict[str, np.ndarray], paper: dict[str, tuple[float, ...]]) -> list[list[object]]:
    table: list[list[object]] = []
    for name, runs in ours.items():
        if name in paper:
            table.append([name, "thesis", *paper[name]])
        table.append([name, "ours", *map(mean, runs.T)])
    return table


def table_4_1(effort: int) -> Finding:
    banks = {f"Finite memory, window {n}": bank(diagnosers.FiniteMemoryBank, 5, window=n) for n in (11, 5, 3)}
    ours = indices(banks | {"GPB1": bank(diagnosers.Gpb1, 5), "IMM": bank(diagnosers.Imm, 5)}, 5, effort)
    paper = {
        next(iter(banks)): (0.7865, 0.00085, 0.2774, 0.0069, 2.4623),
        "GPB1": (0.71, 0.00093, 0.2885, 0.0978, 9.2102),
    }
    by_window = sorted((ours[name][:, 0] for name in banks), key=np.mean)
    spread = mean(by_window[-1] - by_window[0])
    return Finding(
        "hocine",
        "Table 4.1",
        "the finite-memory bank against GPB1",
        f"The three-mode motor at 5R, in {4 * effort} runs of 2,500 samples. {PROTOCOL} "
        "It gives no window for this table; that of section 4.3 is 11 samples.",
        ["Bank", "Source", *INDICES],
        rows(ours, paper),
        [
            Claim(
                "The finite-memory bank names the right mode more often than GPB1.",
                above(by_window[-1], ours["GPB1"][:, 0]),
                "Judged at its best window. Its large IID is one fault taken for the other: both lower the speed "
                "that is read, and the chain has no step from one to the other to mend a wrong choice.",
            ),
            Claim(
                "The window has little influence.",
                None if spread.covers(0.05) else spread.value < 0.05,
                f"BDI differs by {spread} between windows; we call 0.05 little.",
            ),
        ],
    )


def table_4_2(effort: int) -> Finding:
    paper = {
        "× 1": (0.7865, 0.00085, 0.2774, 0.0069, 2.4623),
        "× 3": (0.7851, 0.00085, 0.2785, 0.0056, 2.4906),
        "× 5": (0.7813, 0.0013, 0.2763, 0.0111, 2.4623),
        "× 8": (0.7536, 0.0024, 0.3089, 0.0288, 2.4151),
        "× 10": (0.7393, 0.0039, 0.3164, 0.0395, 2.4623),
    }
    ours, rival = {}, {}
    for name in paper:
        noise = 5 * float(name[2:])
        banks = {"window": bank(diagnosers.FiniteMemoryBank, noise, window=11), "gpb1": bank(diagnosers.Gpb1, noise)}
        ours[name], rival[name] = indices(banks, noise, effort).values()
    loss, rival_loss = (each["× 1"][:, 0] - each["× 10"][:, 0] for each in (ours, rival))
    return Finding(
        "hocine",
        "Table 4.2",
        "the finite-memory bank as the sensor noise grows",
        "As Table 4.1, with a window of 11. The thesis's first row repeats that table's, so the factors multiply 5R.",
        ["Noise", "Source", *INDICES],
        rows(ours, paper),
        [
            Claim("BDI falls as the noise grows.", above(loss, 0), f"It loses {mean(loss)}; the thesis has 0.047."),
            Claim(
                "The finite-memory bank suffers less from noise than GPB1.",
                above(rival_loss, loss),
                f"GPB1 loses {mean(rival_loss)}.",
            ),
        ],
    )


def section_4_5(effort: int) -> Finding:
    loaded = {name: mode | {"B": np.hstack([mode["B"], PRINTED.E])} for name, mode in MOTOR.modes().items()}
    scenario = cosim.Scenario(
        plant=plants.Switching(modes=loaded, Q=PRINTED.Q, schedule=[(2, "actuator"), (5, "healthy"), (8, "sensor")]),
        period=PERIOD,
        duration=10,
        inputs={"u1": INPUT},
        sensors=sensors(1),
        faults={"load": faults.Bias(target="u2", size=0.5, start=1, end=3)},
        diagnosers={"bank": bank(diagnosers.FiniteMemoryBank, 1, window=11, E=PRINTED.E)},
    )
    spans = (11, 100), (111, 200), (211, 300), (311, 500), (511, 800), (811, 1000)
    right, estimate = np.empty((2, len(spans), 8 * effort))
    for seed in range(8 * effort):
        run = scenario.run(seed)
        true, load, traces = run.signals["true", "mode"], run.signals["applied", "u2"], run.traces["bank"]
        hits = decide(traces["probability"], ratio=10) == true.to_numpy()
        for i, (first, last) in enumerate(spans):
            right[i, seed], estimate[i, seed] = (
                hits[first:last].mean(),
                traces["estimate", "d1"].iloc[first:last].mean(),
            )
    modes, loads = ([each.iloc[first] for first, _ in spans] for each in (true, load))
    table = [
        [f"{first}–{last - 1}", list(loaded)[int(mode)], mean(share), float(size), mean(found)]
        for (first, last), mode, share, size, found in zip(spans, modes, right, loads, estimate, strict=True)
    ]
    return Finding(
        "hocine",
        "Section 4.5",
        "the finite-memory bank with an unknown input",
        "The thesis's timeline at noise R, with a window of 11 and a load of 0.5, leaving out the 11 samples after "
        "each change. The thesis shows only plots.",
        ["Samples", "Mode", "Named rightly", "Load", "Its estimate"],
        table,
        [
            Claim(
                "Each mode is recognised in spite of the unknown input.",
                all(row[2].low > 0.5 for row in table),
                "We ask for more than half of the samples of each span.",
            ),
            Claim(
                "The unknown input is estimated at the same time.",
                all(row[4].near(row[3], 0.1) for row in table),
                "We ask for its mean within 0.1 in each span. The load and the actuator fault act on the state in "
                "nearly the same direction, so only a change of the input within the window tells them apart.",
            ),
        ],
    )


def table_5_1(effort: int) -> Finding:
    banks = {
        "Mixed, printed K and τ": bank(diagnosers.MixedObserverBank, 2, window=5, K=GAINS, tau=TAUS),
        "Mixed, by the inequality": bank(diagnosers.MixedObserverBank, 2, window=5),
        "Mixed, least error": bank(diagnosers.MixedObserverBank, 2, window=5, design="least_error"),
        "Finite memory": bank(diagnosers.FiniteMemoryBank, 2, window=5),
        "GPB1": bank(diagnosers.Gpb1, 2),
    }
    paper = {
        "Mixed, printed K and τ": (0.8099, 0.0096, 0.104, 0.0104, 0.3333),
        "Finite memory": (0.7666, 0.0066, 0.1981, 0.0104, 1.9167),
        "GPB1": (0.6525, 0.00003, 0.2308, 0.0004, 9.5),
    }
    ours = indices(banks, 2, effort)
    mixed, window, gpb1 = (ours[name][:, 0] for name in paper)
    return Finding(
        "hocine",
        "Table 5.1",
        "the bank of mixed observers",
        "As Table 4.1, at 2R and with the window of section 5.4, 5 samples.",
        ["Bank", "Source", *INDICES],
        rows(ours, paper),
        [
            Claim(
                "The mixed bank names the right mode more often than the finite-memory bank.",
                above(mixed, window),
                f"The difference is {mean(mixed - window)}; the thesis has 0.043.",
            ),
            Claim("The mixed bank names the right mode more often than GPB1.", above(mixed, gpb1)),
        ],
    )


def reproduce(effort: int) -> list[Finding]:
    return [table_4_1(effort), table_4_2(effort), section_4_5(effort), table_5_1(effort)]


if __name__ == "__main__":
    show(reproduce)
