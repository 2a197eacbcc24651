"""A scenario's faults in a few words, with the units of their sizes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cosim.report.wording import number

if TYPE_CHECKING:
    from cosim.results.results import Results

SIZE_KEYS = "size", "rate", "factor", "value", "lag"


def unit_of(results: Results, fault: str, key: str) -> str:
    """Empty where the plant gives none."""
    target = results.manifest["scenario"]["faults"].get(fault, {}).get("target")
    unit = results.manifest["plant"]["units"].get(target, "")
    return str({"size": unit, "value": unit, "rate": unit and f"{unit} per s", "lag": "s", "ramp": "s"}.get(key, ""))


def with_unit(results: Results, fault: str, key: str) -> str:
    return f"{key} ({unit})" if (unit := unit_of(results, fault, key)) else key


def described(results: Results, fault: str) -> str:
    if (keys := results.manifest["scenario"]["faults"].get(fault)) is None:
        return "labelled in the log"
    target = keys.get("target")
    what = f"{keys['kind']} {'on ' * (keys['kind'] not in ('parameter', 'mode'))}{target}" if target else keys["kind"]
    given = [key for key in (*SIZE_KEYS, "ramp") if isinstance(keys.get(key), float | dict)]
    sizes = (
        f"{key} {_amount(keys[key])} {unit_of(results, fault, key)}".rstrip()
        for key in given
        if keys[key] or key != "ramp"
    )
    return ", ".join([what, *sizes])


def _amount(given: float | dict[str, Any]) -> str:
    if not isinstance(given, dict):
        return number(given, 6)
    ((distribution, values),) = given.items()
    joint = " ± " if distribution == "normal" else " or " if distribution == "choice" and len(values) == 2 else " to "
    return joint.join(dict.fromkeys(number(each, 6) for each in (values[0], values[-1])))
