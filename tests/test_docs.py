import re
import sys

import pytest

from tests import newcomer, pages

PAGES = [newcomer.ROOT / "README.md", *sorted((newcomer.ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_page(page, folder):
    return newcomer.run(sys.executable, "-m", "tests.pages", page, folder=folder)


@each_page
def test_every_block_runs(page, tmp_path):
    done = run_page(page, tmp_path)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@each_page
def test_every_block_says_what_it_is(page):
    assert [block[:2] for block in pages.blocks(page) if block.language not in pages.LANGUAGES] == []
    assert not re.search(r"^ *(```|~~~)", pages.prose(page), re.MULTILINE), "a fence is not closed"


@each_page
def test_every_link_leads_somewhere(page):
    def anchors(other):
        headings = re.findall(r"^#+ (.*)", pages.prose(other), re.MULTILINE)
        return {"", *(re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings)}

    text = re.sub(r"`[^`\n]*`", "", pages.prose(page))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), f"{path} is missing"
        assert target.suffix != ".md" or anchor in anchors(target), f"{path} has no heading {anchor}"


@pytest.mark.parametrize(
    "language, code",
    [
        ("python", "1 / 0"),
        ("python", "# saved.py\ndef broken("),
        ("sh", "make test\nfalse | cat\ntrue"),
        ("toml", "[sensors.speed]\nnoice = 0.1"),
        ("toml", "period = 0.1\nduration = 1\n[plant]\nkind = 'linear'\nA = [[1, 2]]"),
    ],
)
def test_a_wrong_block_fails_its_page(language, code, tmp_path):
    (page := tmp_path / "page.md").write_text(f"# A page\n\n```{language}\n{code}\n```\n")
    done = run_page(page, tmp_path)
    assert done.returncode == 1
    assert "page.md:3" in done.stderr


def test_blocks_build_on_each_other(tmp_path):
    fences = [("python", "# two.py\nTWO = 2"), ("python", "from two import TWO"), ("text", "not run")]
    fences += [
        ("sh", "pip install \\\n  nothing\necho 3 > three"),
        ("python", "print(TWO * int(open('three').read()))"),
    ]
    (page := tmp_path / "page.md").write_text("".join(f"```{language}\n{code}\n```\n" for language, code in fences))
    assert run_page(page, tmp_path).stdout == "6\n"
