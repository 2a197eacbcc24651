import json
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from cosim.cli.commands import app
from cosim.declare.kinds import kinds_of
from cosim.reference.schema import ROLES, scenario_schema
from tests.cosim.report.scenarios import PLAIN, write_log
from tests.newcomer import ROOT

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse_and_a_place_in_the_manual(name, command):
    examples = re.findall(rf"^ +cosim {name}\b(.*)", command(name, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))
    manual = (ROOT / "docs/command-line.md").read_text("utf-8")
    flags = [flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")]
    assert [each for each in (f"`cosim {name}", *flags) if each not in manual] == []


def test_version_and_bare_command(command):
    assert command("--version").out == f"cosim {version('cosim-fdi')}\n"
    assert command().out == command("--help").out


def test_check_lists_all_problems_with_their_lines(command):
    Path("bad.toml").write_text(PLAIN.replace("noise", "noice").replace('"bias"', '"bais"'))
    done = command("check", "bad.toml")
    assert (done.status, done.out) == (2, "")
    assert re.fullmatch(
        r'error: bad.toml:6: sensors.y.noice: .* Did you mean "noise"\?\n'
        r'error: bad.toml:7: faults.offset.kind: .* Did you mean "bias"\?\n',
        done.err,
    )
    problems = json.loads(command("check", "bad.toml", "--json").out)["problems"]
    assert [(each["line"], each["key"]) for each in problems] == [(6, "sensors.y.noice"), (7, "faults.offset.kind")]


def test_check_runs_nothing(command):
    Path("own.py").write_text("import cosim\nclass Own(cosim.Diagnoser):\n  fit = update = lambda *_: open('ran', 'w')")
    Path("own.toml").write_text(PLAIN + 'diagnosers.own.kind = "own.py:Own"')
    done = command("check", "own.toml")
    assert (done.status, done.err) == (0, "")
    assert "200 samples" in done.out
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "line, says",
    [
        ("check plan.toml", 'Did you mean "plain.toml"'),
        ("check .", "is a folder"),
        ("check binary.toml", "binary.toml"),
        ("check huge.toml", "runs"),
        ("run plain.toml --case ofset", 'Did you mean "offset"'),
        ("run plain.toml --seed -1", "seed"),
        ("run plain.toml --seed one", "--seed"),
        ("run plain.toml --log other", "logs"),
        ("run plain.toml --set size", "NAME=VALUE"),
        ("run plain.toml --set faults.offset.size=nan", "NAME=VALUE"),
        ("run plain.toml --set faults.offset.sise=1", "faults.offset.size"),
        ("run plain.toml --set a=1 --set a=2", "two values"),
        ("campaign plain.toml --workers 0", "--workers"),
        ("campaign plain.toml --max-block 0", "--max-block"),
        ("campaign plain.toml --runs 99999999999999999999", "runs"),
        ("campaign plain.toml --out plain.toml", "is a file"),
        ("campaign plain.toml --out plain.toml/out", "can't be written"),
        ("campaign plain.toml --out " + "x" * 300, "too long"),
        ("campaign", "FILE"),
        ("demo --out plain.toml/out", "can't be written"),
        ("report .", "not a result folder"),
        ("replay nowhere 0", "not a result folder"),
        ("compare . .", "not a result folder"),
        ("inspect dc_moter", "dc_motor"),
        ("inspect binary.fmu", "binary.fmu"),
        ("inspect plain.toml", "cosim check"),
        ("init new.toml", "--out FILE"),
        ("kinds bias --markdown", "takes no NAME"),
        ("init dc_motor --out .", "is a folder"),
        ("kinds predicter", 'Did you mean "predictor"'),
        ("schema --out plain.toml", "not a schema"),
        ("schema --out plain.toml/schema.json", "can't be written"),
        ("campain plain.toml", "campaign"),
    ],
)
def test_bad_input_is_refused_in_words_and_changes_nothing(line, says, command):
    for name in "binary.toml", "binary.fmu":
        Path(name).write_bytes(bytes(range(256)))
    Path("huge.toml").write_text(PLAIN.replace("runs = 8", "runs = 10_000_000_000"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = command(*line.split())
    assert (done.status, done.out) == (2, "")
    assert says in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("line", ["check \x1b[2J.toml", "kinds \x9b2J", "run plain.toml --seed \x1b[2J", "--\x1b[2J"])
def test_an_argument_can_t_drive_the_terminal(line, command):
    done = command(*line.split())
    assert done.status == 2
    assert not {"\x1b", "\x9b"} & set(done.err)


def test_a_bug_is_not_taken_for_a_verdict(command, monkeypatch):
    monkeypatch.setattr("cosim.cli.authoring.check", lambda _: 1 / 0)
    done = command("check", "plain.toml")
    assert done.status == 70
    assert "ZeroDivisionError" in done.err


def test_init_writes_a_scenario_that_checks_and_replaces_none_unasked(command):
    write_log("rig.csv")
    log = Path("rig.csv").read_bytes()
    assert command("init", "rig.csv", "--out", "new/rig.toml").status == 0
    assert command("check", "new/rig.toml").status == 0
    refused = command("init", "rig.csv", "--out", "plain.toml")
    assert (refused.status, Path("plain.toml").read_text()) == (2, PLAIN)
    assert "--force" in refused.err
    assert command("init", "rig.csv", "--out", "rig.csv", "--force").status == 2
    assert Path("rig.csv").read_bytes() == log
    assert command("init", "rig.csv", "--out", "plain.toml", "--force").status == 0
    assert "recording" in Path("plain.toml").read_text()


def test_inspect_shows_names_as_text(command):
    Path("odd.csv").write_text("time,[bold]a[/],b\x1b[0m\n0,1,2\n1,2,3\n2,1,5\n")
    done = command("inspect", "odd.csv")
    assert "[bold]a" in done.out
    assert "\x1b" not in done.out + done.err
    assert "voltage" in str(json.loads(command("inspect", "dc_motor", "--json").out)["tables"])


def test_kinds_lists_every_kind_with_every_key(command):
    words = set(re.findall(r"\w+", command("kinds").out))
    for role in ROLES.values():
        for name, cls in kinds_of(role.base).items():
            assert {name, *cls.model_fields} <= words
    drift = json.loads(command("kinds", "drift", "--json").out)["kinds"]
    assert [(each["name"], each["keys"][0]["name"]) for each in drift] == [("", "target"), ("drift", "rate")]
    assert "false_alarms_per_hour: number above 0" in command("kinds", "calibration").out


def test_schema_is_printed_or_written(command):
    assert [command("schema", "--out", "schema.json").status for _ in range(2)] == [0, 0]
    assert json.loads(Path("schema.json").read_text()) == json.loads(command("schema").out) == scenario_schema()
