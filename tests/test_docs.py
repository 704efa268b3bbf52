"""Every example in the manual runs, and the manual matches the product."""

import doctest
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
from importlib import import_module

import pytest

import stream_ar as sar
from stream_ar.runtime.node_files import read_node_file
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page, language):
    """The page's blocks in a language, each with the test that runs it elsewhere, if any."""
    pattern = rf"(?:<!-- run by (\S+) -->\n+)?^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    for folder in ("replay_data", "nodes"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@each_page
def test_python_examples_run(page, in_a_clone):
    namespace = {"__name__": __name__}
    for elsewhere, code in examples(page, "python"):
        if elsewhere:
            assert page.name in (ROOT / elsewhere).read_text()
        else:
            exec(compile(code, str(page), "exec"), namespace)


def commands(page):
    """The `stream-ar` lines of the page's shell examples, without that word."""
    text = "".join(block for _, block in examples(page, "(?:sh|bash|console)"))
    return re.findall(r"^(?:\$ )?stream-ar (.*)", text.replace("\\\n", " "), re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_shell_examples_run(page, in_a_clone, cli, spawn, free_port, request):
    """A command on files runs to its end. One that serves or listens starts, and stops cleanly."""
    lines = [line for line in commands(page) if "--cluster" not in line]  # see test_cluster.py
    data = request.getfixturevalue("data") if "$STREAM_AR_DATA" in "".join(lines) else ""
    shutil.copy(ROOT / "tests" / "samples" / "recording-1.mcap", "run.mcap")
    waiting = []
    for line in lines:
        line = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(free_port()), line)
        words = [w.replace("$STREAM_AR_DATA", str(data)) for w in shlex.split(line, comments=True)]
        if words[0] in ("watch", "demo"):
            waiting.append([*words, "--port", 0])
        elif "://" in line:
            waiting.append(words)
        else:
            cli(*words)
    for words in sorted(waiting, key=lambda words: words[0] == "record"):  # it renames run.mcap
        process = spawn(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        said = next(line for line in process.stdout if "compiling" not in line)
        process.terminate()
        said += process.stdout.read()
        assert process.wait() == 0, said


@each_page
def test_node_files_read(page, in_a_clone, tmp_path):
    for _, text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert read_node_file("example.toml")


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name_and_the_readme_every_page():
    reference, readme = (ROOT / "docs" / "api.md").read_text(), PAGES[0].read_text()
    assert [n for n in sar.__all__ if not re.search(rf"`(sar\.)?{n}\b", reference)] == []
    assert all(getattr(sar, name).__doc__ for name in sar.__all__)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_docstring_examples_run(in_a_clone):
    names = [found.name for found in pkgutil.walk_packages(sar.__path__, "stream_ar.")]
    results = {name: doctest.testmod(import_module(name)) for name in names}
    assert [name for name, result in results.items() if result.failed] == []
    assert sum(result.attempted for result in results.values()) > 30


def test_the_control_loop_is_steadier_with_the_reconstructor(capsys):
    runpy.run_path(str(ROOT / "examples" / "control_loop.py"), run_name="__main__")
    held, modelled = map(float, re.findall(r"RMS rate (\S+)", capsys.readouterr().out))
    assert modelled < 0.95 * held
