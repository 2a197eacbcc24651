"""Hocine 2006, chapters 2 and 6: how often a bank names the mode of a plant that switches at random."""

from __future__ import annotations

import numpy as np
from findings import Claim, Finding, above, mean, show

import cosim
import diagnosers
import plants
from cosim.scoring.indices import decide, mode_indices

INDICES = "BDI", "FA", "ND", "IID", "TMD"
PERIOD, RUNS = 0.01, 10
PROTOCOL = """The thesis gives neither its input nor its threshold. Here the input is uniform in [1, 3] and held for 10
samples, a mode lasts at least 20 samples, a mode is named when it is 10 times as probable as the next, and an undecided
sample counts as not detected."""
TABLE_2_1 = {
    1: (0.9120, 0.00024, 0.1756, 0.0066, 2.4571),
    2: (0.8325, 0.00078, 0.2854, 0.0371, 4.2541),
    3: (0.7582, 0.0014, 0.3377, 0.0619, 5.7483),
    5: (0.6124, 0.0018, 0.4887, 0.0869, 10.3701),
}
TABLE_2_2 = {
    0.95: TABLE_2_1[1],
    0.97: (0.8305, 0.0023, 0.1260, 0.0846, 2.4601),
    0.9: (0.8040, 0.0020, 0.1578, 0.0772, 2.7097),
    0.8: (0.7760, 0.00096, 0.1860, 0.0669, 3.1762),
}
TABLE_6_1 = {
    "direct": (0.6860, 0.0001, 0.2595, 0.0172, 8.1818),
    "hierarchical": (0.7420, 0.0001, 0.1981, 0.0430, 6.2727),
    "mixed": (0.7730, 0.0034, 0.1031, 0.0004, 6.0),
    "GPB1": (0.6610, 0.0001, 0.3265, 0.0017, 5.9091),
}
TABLE_6_2 = {
    "m1 m2, m3 m4": (0.7200, 0.0038, 0.1248, 0.0071, 5.4),
    "m1 m3, m2 m4": (0.6830, 0.0015, 0.1333, 0.0018, 5.5556),
    "m1 m4, m2 m3": (0.7730, 0.0034, 0.1031, 0.0004, 5.64),
}


def indices(system: str, banks: dict, effort: int, noise: float = 1, drive: float = 1) -> dict[object, np.ndarray]:
    """For each bank, a row of indices for each run. A bank is its class and its own keys. All see the same runs."""
    plant = plants.Published(system, random_faults=True, min_dwell=20 * PERIOD)
    R = noise * np.array(plant.printed.R)
    outputs = {f"y{i + 1}": cosim.Sensor(noise=variance**0.5) for i, variance in enumerate(R.diagonal())}
    shared = {"modes": plant.modes(), "Q": plant.printed.Q, "R": R, "transition": plant.printed.transition}
    shared |= {"outputs": list(outputs), "threshold": 0}
    scenario = cosim.Scenario(
        plant=plant,
        period=PERIOD,
        duration=1000 * effort * PERIOD,
        inputs={"u1": cosim.sources.RandomSteps(low=drive, high=3 * drive, hold=10 * PERIOD)},
        sensors=outputs | {"mode": cosim.Sensor()},
        diagnosers={str(name): kind(**shared | keys) for name, (kind, keys) in banks.items()},
    )
    runs = [scenario.run(seed) for seed in range(RUNS)]

    def of(run: cosim.Run, name: object) -> tuple[float, ...]:
        return mode_indices(run.signals["true", "mode"], decide(run.traces[str(name)]["probability"], ratio=10))

    return {name: np.array([of(run, name) for run in runs]) for name in banks}


def finding(where: str, title: str, protocol: str, heading: str, paper: dict, ours: dict, claims: list) -> Finding:
    rows = []
    for name, printed in paper.items():
        rows += [[str(name), "paper", *printed], ["", "ours", *map(mean, ours[name].T)]]
    close = all(mean(ours[name][:, 0]).near(printed[0], 0.05) for name, printed in paper.items())
    claims = [*claims, Claim("Each BDI is as printed, to within 0.05.", close)]
    return Finding("hocine", where, title, protocol, [heading, "", *INDICES], rows, claims)


def ranked(ours: dict, *pairs: tuple[object, object]) -> bool | None:
    """Whether the first of each pair has the higher BDI."""
    verdicts = [above(ours[better][:, 0], ours[worse][:, 0]) for better, worse in pairs]
    return False if False in verdicts else None if None in verdicts else True


def chapter_2(effort: int) -> list[Finding]:
    def staying(chance: float) -> tuple[type, dict]:
        chain = chance * np.eye(5)
        chain[0, 1:], chain[1:, 0] = (1 - chance) / 4, 1 - chance
        return diagnosers.Imm, {"transition": chain}

    by_chain = indices("dc_motor_five_modes", {chance: staying(chance) for chance in TABLE_2_2}, effort)
    by_noise = {k: indices("dc_motor_five_modes", {k: (diagnosers.Imm, {})}, effort, k)[k] for k in TABLE_2_1}
    size = f"{RUNS} runs of {1000 * effort:,} samples."
    fitted = "These choices were fitted to come near this table, so agreement is a sanity check and no confirmation."
    worse = Claim("More noise makes the diagnosis worse.", ranked(by_noise, (1, 2), (2, 3), (3, 5)))
    true_best = Claim(
        "The filter does best with the matrix that made the switches.",
        ranked(by_chain, (0.95, 0.97), (0.95, 0.9), (0.95, 0.8)),
        "With a least dwell of 20 samples, modes last longer than that matrix says.",
    )
    farther = Claim("A diagonal farther below the true one does worse.", ranked(by_chain, (0.95, 0.9), (0.9, 0.8)))
    same = f"As for Table 2.1, at the noise R. The plant switches by the matrix whose diagonal is 0.95. {size}"
    return [
        finding(
            "Table 2.1",
            "IMM on the motor, by noise",
            f"{PROTOCOL} {fitted} {size}",
            "Noise, in R",
            TABLE_2_1,
            by_noise,
            [worse],
        ),
        finding(
            "Table 2.2",
            "IMM with a wrong transition matrix",
            same,
            "Diagonal",
            TABLE_2_2,
            by_chain,
            [true_best, farther],
        ),
    ]


def chapter_6(effort: int) -> list[Finding]:
    def grouped(groups: str, choice: str) -> tuple[type, dict]:
        return diagnosers.GroupedBank, {"groups": [each.split() for each in groups.split(",")], "choice": choice}

    first, second, third = TABLE_6_2
    banks = {choice: grouped(first, choice) for choice in ("direct", "hierarchical", "mixed")}
    banks |= {"GPB1": (diagnosers.Gpb1, {})} | {groups: grouped(groups, "mixed") for groups in TABLE_6_2}
    found = []
    for drive in 1, 5:
        ours, driven = indices("four_grouped_modes", banks, effort, drive=drive), f"input in [{drive}, {3 * drive}]"
        protocol = f"""The thesis says only that its scenario is like that of chapter 2, so this is the protocol of
        Table 2.1. Its input barely tells these modes apart, so the table is made twice, the second time with five times
        that input. The mixed decision takes a group as certain above 0.8. {RUNS} runs of {1000 * effort:,} samples."""
        pairs = [(choice, "GPB1") for choice in ("direct", "hierarchical", "mixed")]
        pairs += [("hierarchical", "direct"), ("mixed", "hierarchical")]
        claims = [Claim(f"With the {driven}, {a} has a higher BDI than {b}.", ranked(ours, (a, b))) for a, b in pairs]
        title = f"The grouped bank against GPB1, {driven}"
        found.append(finding("Table 6.1", title, protocol, "Decision", TABLE_6_1, ours, claims))
        best = Claim(f"With the {driven}, the best grouping is {third}.", ranked(ours, (third, first), (third, second)))
        title, same = f"The grouped bank by grouping, {driven}", "As for Table 6.1, with the mixed decision."
        found.append(finding("Table 6.2", title, same, "Groups", TABLE_6_2, ours, [best]))
    return found


def reproduce(effort: int) -> list[Finding]:
    return chapter_2(effort) + chapter_6(effort)


if __name__ == "__main__":
    show(reproduce)
