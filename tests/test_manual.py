"""The commands that the README and the tutorial show, and what the manual points at."""

import ast
import inspect
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import dsr
from dsr.runtime.connection import Connection
from dsr.search.lattice import Lattice
from dsr.wire.stream import Stream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("dsr/models/*/*.md")]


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
                if "init=english" in options:
                    short += ["end_to_end.epochs=1", "end_to_end.channel_epochs=1"]
                command = ["dsr.train", *options, *short]
            case ["python", "-m", *command]:
                pass
            case ["dsr", _, "dictation", *_]:  # it needs Whisper, and has tests of its own
                return ""
            case ["dsr", *arguments]:
                command = ["dsr.cli", *arguments]
            case ["printf", text, ">", name]:
                Path(name).write_text(text.replace("\\n", "\n"))
                return ""
            case [script]:  # these install, and one of them runs this test
                assert os.access(ROOT / script, os.X_OK)
                return ""
            case _:
                pytest.fail(f"this test cannot run: {line}")
        result = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
        assert result.returncode == 0, f"{line}\n{result.stderr}"
        return result.stdout

    return lambda page: "".join(run(line) for block in blocks(page, "bash") for line in block.splitlines())


def spoken_words(corpus):
    return (corpus / "test" / "text").read_text().splitlines()[0].split(" ", 1)[1].lower()


def test_the_readme_works_as_written(follow, corpus, capsys):
    assert f"speech\t{spoken_words(corpus)}\n" in follow("README.md").lower()
    assert Path("runs/first/report.html").exists()
    assert "codec.n=4" in Path("runs/sweep/comparison.md").read_text()
    (code,) = blocks("README.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.strip().lower() == spoken_words(corpus)


def test_the_first_experiment_has_only_commands_that_the_readmes_test_runs():
    def commands(page):
        return {
            tuple(shlex.split(line, comments=True)) for block in blocks(page, "bash") for line in block.splitlines()
        }

    assert set() < commands("docs/experiment.md") <= commands("README.md")


def test_the_index_has_every_page_and_command(dsr):
    index = (ROOT / "docs" / "README.md").read_text()
    assert {page.name for page in ROOT.glob("docs/*.md")} - set(re.findall(r"\((\w+\.md)", index)) == {"README.md"}
    commands = re.findall(r"^    (\w+) ", dsr("--help").out, re.MULTILINE)
    assert set() < set(commands) <= set(re.findall(r"`dsr (\w+)`", index))


def test_the_tutorial_works_as_written(follow, corpus):
    (grammar,) = blocks("docs/tutorial.md", "jsgf")
    Path("heating.jsgf").write_text(grammar)
    assert f"speech\t{spoken_words(corpus)}\n" in follow("docs/tutorial.md").lower()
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
    named = re.findall(r"scripts/[\w/-]+(?:\.\w+)?", text)
    named += [f"configs/{group}/{name}.yaml" for group, name in re.findall(r"(experiment|sweep)=([a-z]\w+)", text)]
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("page", ["architecture.md", "methods.md"])
def test_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / page).read_text())
    assert paths
    assert [path for path in paths if not (ROOT / "dsr" / path).exists() and not (ROOT / path).exists()] == []


def test_the_architecture_page_names_every_package():
    named = re.findall(r"`(\w+)(?:\.py|/)`", (ROOT / "docs" / "architecture.md").read_text())
    assert {module.name for module in pkgutil.iter_modules(dsr.__path__)} - set(named) == set()


def test_the_architecture_pages_codec_works():
    (code,) = blocks("docs/architecture.md", "python")
    namespace = {}
    exec(code, namespace)
    codec = namespace["BestOnly"](inputs=3).copy()
    assert codec(torch.tensor([[0.25, 0.625, 0.125]])).tolist() == [[0, 1, 0]]


@pytest.fixture(scope="module")
def objects():
    """What each noun of the Python reference stands for."""
    run = ROOT / "tests" / "fixtures" / "v1" / "runners_up"
    model = dsr.load(run / "model", engine="builtin")
    stream = Stream.load(run / "speech.dsr")
    transcript = model.server.decode(stream)
    return {
        "model": model,
        "client": model.client,
        "sender": model.client.stream(),
        "server": model.server,
        "receiver": model.server.stream(),
        "stream": stream,
        "packet": stream.packets[0],
        "transcript": transcript,
        "word": transcript.words[0],
        "lattice": Lattice,
        "connection": Connection,
    }


def reference_entries():
    """The code in the first column of the Python reference's tables."""
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "python.md").read_text(), re.MULTILINE)
    return [entry for cell in cells for entry in re.findall("`(.*?)`", cell)]


@pytest.mark.parametrize("entry", reference_entries(), ids=lambda entry: entry.partition("(")[0])
def test_the_python_reference_has_real_names_arguments_and_defaults(entry, objects):
    path, is_called, arguments = entry.partition("(")
    noun, _, attribute = path.partition(".")
    target = pkgutil.resolve_name(path) if noun == "dsr" else getattr(objects[noun], attribute)
    if not is_called:
        return
    parameters = inspect.signature(target).parameters
    documented = ast.parse(f"def documented({arguments}: ...").body[0].args
    names = [argument.arg for argument in documented.args]
    assert [name for name in parameters if name in names] == names
    for name, default in zip(reversed(names), reversed(documented.defaults), strict=False):
        assert parameters[name].default == ast.literal_eval(default)


def test_the_python_reference_has_all_that_the_package_exports():
    documented = {entry.partition("(")[0] for entry in reference_entries()}
    assert {f"dsr.{name}" for name in dsr.__all__} - documented == set()
