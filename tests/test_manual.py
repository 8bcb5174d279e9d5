"""The commands that the README and the tutorial show, and what the manual points at."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(small, corpus, tmp_path, monkeypatch):
    """Runs a page's commands in a folder with the files that they name. Trainings get options that make them short.

    Each is a process of its own, so that it cannot lean on what another has imported.
    """
    monkeypatch.chdir(tmp_path)
    shutil.copy(corpus / "test" / "test0.wav", "speech.wav")
    for name, part in {"recordings.csv": "train", "more.csv": "test"}.items():
        lines = [line.split(" ", 1) for line in (corpus / part / "text").read_text().splitlines()]
        rows = [f'{corpus / part / clip}.wav,"{text.capitalize()}."' for clip, text in lines]
        Path(name).write_text("\n".join(["audio,transcript", *rows]))

    def run(line):
        match shlex.split(line, comments=True):
            case ["python", "-m", "dsr.train", *options]:
                own_corpus = any(option.startswith("corpus=") for option in options)
                short = [option for option in small if not (own_corpus and option.startswith("corpus"))]
                command = ["dsr.train", *options, *short]
            case ["python", "-m", *command]:
                pass
            case ["dsr", *arguments]:
                command = ["dsr.cli", *arguments]
            case [script]:  # these install, and one of them runs this test
                assert os.access(ROOT / script, os.X_OK)
                return ""
            case _:
                pytest.fail(f"this test cannot run: {line}")
        result = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
        assert result.returncode == 0, f"{line}\n{result.stderr}"
        return result.stdout

    return lambda page: "".join(run(line) for block in blocks(page, "bash") for line in block.splitlines())


def said(corpus):
    return (corpus / "test" / "text").read_text().splitlines()[0].split(" ", 1)[1].lower()


def test_the_readme_works_as_written(follow, corpus, capsys):
    assert f"speech\t{said(corpus)}\n" in follow("README.md").lower()
    assert Path("runs/first/report.html").exists()
    assert "codec.n=4" in Path("runs/sweep/comparison.md").read_text()
    (code,) = blocks("README.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.strip().lower() == said(corpus)


def test_the_tutorial_works_as_written(follow, corpus):
    assert f"speech\t{said(corpus)}\n" in follow("docs/tutorial.md").lower()
    assert Path("runs/lossy/results.json").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_scripts_and_recipes_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
    named = re.findall(r"scripts/[\w-]+(?:\.\w+)?", text)
    named += [f"configs/{group}/{name}.yaml" for group, name in re.findall(r"(experiment|sweep)=([a-z]\w+)", text)]
    assert [name for name in named if not (ROOT / name).exists()] == []
