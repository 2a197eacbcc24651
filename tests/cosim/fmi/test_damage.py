"""Damaged descriptions and archives: each ends in a result or in `BadInput`."""

import contextlib
import copy
import io
import math
import random
import zipfile

import pytest
from lxml import etree

import plants
from cosim.errors import BadInput
from cosim.fmi import archive, binaries
from cosim.starter import inspect_file
from tests.fmus.probe import description, probe_fmu

pytestmark = pytest.mark.filterwarnings("ignore::cosim.CosimWarning", "ignore:Duplicate name")
ROUNDS = 150
JUNK = [
    "", " ", "-1", "0", "1 2", "0.5", "1e-300", "nan", "INF", "1e999", "4294967296", "9" * 30, "true", "input",
    "parameter", "constant", "u", "é\n[", "../x", "'",
]  # fmt: skip
KEYS = [
    "start", "min", "max", "nominal", "causality", "variability", "alias", "derivative", "clocks", "valueReference",
    "declaredType", "fixedInternalStepSize", "numberOfEventIndicators", "numberOfContinuousStates", "stepSize",
]  # fmt: skip
BUILD = (
    '<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="probe">'
    '<SourceFileSet compilerOptions="-DX"><SourceFile name="a.c"/><PreprocessorDefinition name="V" value="3"/>'
    '<IncludeDirectory name="include"/></SourceFileSet></BuildConfiguration></fmiBuildDescription>'
)


@pytest.fixture(autouse=True)
def own_cache_and_no_compiler(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(binaries, "compile_library", lambda _sources, library, _options: library.write_text("x"))


def damaged_xml(xml, draw):
    root = etree.fromstring(xml)
    for _ in range(draw.randint(1, 4)):
        elements = list(root.iter())
        one = draw.choice(draw.choice([elements, elements, elements[:3]]))
        other, how = draw.choice(elements), draw.randrange(8)
        if how < 2 and one.attrib:
            one.set(draw.choice(one.keys()), draw.choice(JUNK))
        elif how < 4:
            one.set(draw.choice(KEYS), draw.choice(JUNK))
        elif how == 4 and one.attrib:
            del one.attrib[draw.choice(one.keys())]
        elif how == 5 and one is not root:
            one.getparent().remove(one)
        elif how == 6:
            one.append(copy.deepcopy(other))
        else:
            one.tag = other.tag
    return etree.tostring(root, encoding="unicode")


def is_read(path):
    with contextlib.suppress(BadInput):
        inspect_file(path)
        plant = plants.Fmu(path)
        assert all(math.isfinite(each.start) for each in plant.layout().inputs.values())
        list(plant.replace(parameters={"u": 1, "gain": 2, "Integer_in": 3}).check(0.1, 1.0))
        return True
    return False


@pytest.mark.parametrize("version", [1, 2, 3])
def test_descriptions(tmp_path, version):
    draw, read = random.Random(version), 0
    for number in range(ROUNDS):
        xml = description(version, draw.choice(["cs", "me"]), typed=True)
        xml = xml.replace("</TypeDefinitions>", '</TypeDefinitions><DefaultExperiment stopTime="2" stepSize="0.1"/>')
        texts = [xml, BUILD]
        which = version == 3 and draw.random() < 0.3
        texts[which] = damaged_xml(texts[which], draw)
        files = {"sources/a.c": b""} | ({"sources/buildDescription.xml": texts[1].encode()} if version == 3 else {})
        read += is_read(probe_fmu(tmp_path / str(number), edit=lambda _, xml=texts[0]: xml, files=files))
    assert 0 < read < ROUNDS


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_archives(tmp_path, method):
    draw, read, memory = random.Random(method), 0, io.BytesIO()
    with zipfile.ZipFile(memory, "w", method) as zipped:
        for name, text in ("modelDescription.xml", description()), ("sources/a.c", "int a;"), ("resources/é", "1"):
            zipped.writestr(zipfile.ZipInfo(name), text, method)
    for number in range(ROUNDS):
        content = bytearray(memory.getvalue())
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(draw.choice([0, len(content) - 330]), len(content))  # the index is at the end
            content[at : at + draw.choice([1, 1, 1, 1, 0, 4])] = draw.choice([b"\0", b"\xff", b"/", draw.randbytes(1)])
        (path := tmp_path / f"{number}.fmu").write_bytes(content)
        read += is_read(path)
    assert 0 < read < ROUNDS


def test_arrays_that_would_fill_the_memory_are_refused(tmp_path):
    arrays = "".join(
        f'<Float64 name="a{i}" valueReference="{100 + i}"><Dimension start="100000"/></Float64>' for i in range(999)
    )
    path = probe_fmu(tmp_path, 3, files={}, edit=lambda xml: xml.replace("</ModelV", arrays + "</ModelV"))
    with pytest.raises(BadInput, match="past the limit of 2,000,000"):
        inspect_file(path)
