"""The manual's Python runs, and its links lead somewhere."""

import linecache
import re
import sys
import types
from pathlib import Path
from urllib.parse import unquote, urlsplit

import matplotlib
import pytest

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))]
RUN_WHOLE = [page for page in PAGES if page != "docs/recipes.md"]  # test_recipes.py runs each recipe alone
FENCE = re.compile(r"^( *)(`{3,}|~{3,}) *([^\s`]*)[^\n`]*\n(.*?)^ *\2 *$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"""\]\(\s*<?([^\s)>]+)|^ *\[[^\]^]+\]: +(\S+)|\b(?:src|srcset|href)=["']([^"']+)""", re.MULTILINE)
NOT_RUN = {"bibtex", "console", "json", "math", "mps", "text", "toml", "yaml"}
SHOWN_FILES = {"docs/files.md": {"mps": "plan.mps"}}  # blocks that a page's code reads as files


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(text):
    """Each fenced block's language, its code, and the number of lines before the code."""
    for match in FENCE.finditer(text):
        yield match[3], re.sub(f"(?m)^{match[1]}", "", match[4]), text.count("\n", 0, match.start(4))


def anchors(text):
    """The names that GitHub gives to the headings, and those set by hand."""
    prose, names = FENCE.sub("", text), []
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", prose):
        names.append(re.sub(r"\]\([^)]*\)|[^\w\- ]", "", heading.lower()).replace(" ", "-"))
    numbered = {f"{name}-{k}" for name in names for k in range(1, names.count(name))}
    return {*names, *numbered, *re.findall(r"""<a (?:id|name)=["']([^"']+)""", prose)}


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", read(page)))
    for match in LINK.finditer(prose):
        link = urlsplit(match[match.lastindex])
        if link.scheme or link.netloc:
            continue
        target = (ROOT / page).parent / unquote(link.path) if link.path else ROOT / page
        has_anchor = link.fragment and target.suffix == ".md"
        if not target.exists() or (has_anchor and unquote(link.fragment) not in anchors(read(target))):
            yield link.geturl()


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_python_or_says_what_else_it_is(page):
    assert {language for language, _, _ in blocks(read(page))} <= {"python", *NOT_RUN}
    assert not re.findall(r"(?m)^.*(?:```|~~~).*", FENCE.sub("", read(page))), "a fence is open, or inside a quotation"


@pytest.mark.parametrize("page", [page for page in RUN_WHOLE if "python" in {b[0] for b in blocks(read(page))}])
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    text, name, module = read(page), f"<{page}>", types.ModuleType("__main__")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", module)
    monkeypatch.setitem(linecache.cache, name, (len(text), None, text.splitlines(keepends=True), name))
    try:
        for language, code, line in blocks(text):
            if language == "python":
                exec(compile("\n" * line + code, name, "exec"), vars(module))
            elif file := SHOWN_FILES.get(page, {}).get(language):
                Path(file).write_text(code, encoding="utf-8")
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_and_images_exist(page):
    assert list(broken_links(page)) == []


def test_blocks_are_found_with_their_lines():
    text = "One\n```python\na = 1\n```\n- item\n  ```python title\n  if a:\n      b = 2\n  ```\n~~~\nc\n~~~\n"
    assert list(blocks(text)) == [("python", "a = 1\n", 2), ("python", "if a:\n    b = 2\n", 6), ("", "c\n", 10)]


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`, here\n[a](#the-top-here) [`b`](page.md#gone) ![c](c.png) `[d](d.md)` [e](https://example.org)\n"
        '<img src="f.png">\n[g]: g.md\n```text\n[h](h.md)\n# Gone\n```\n'
    )
    assert list(broken_links(page)) == ["page.md#gone", "c.png", "f.png", "g.md"]
