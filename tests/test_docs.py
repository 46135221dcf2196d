"""Runs the examples in the docs that need no dataset, and parses the commands of all the others."""

import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest import mock

import pytest
from toys import logged, slow_except

from amt_jax.cli.main import COMMANDS
from amt_jax.configs.loading import is_file, resolve
from amt_jax.host import processes

pytestmark = pytest.mark.usefixtures("one_device")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def commands(block):
    lines = re.split(r"\n|&&", block.replace("\\\n", ""))
    return [words[1:] for line in lines if (words := shlex.split(line, comments=True))[:1] == ["amt-jax"]]


@pytest.fixture
def folder(song, music, monkeypatch):
    monkeypatch.chdir(song.parent)
    for name in ("truth.mid", "song.mid"):
        music[0].save(name)
    return song.parent


@pytest.mark.parametrize(
    "page", ["transcribing", "scoring", "sheet-music", *slow_except([], ["error-report", "training"])]
)
def test_a_pages_first_commands_run(page, cli, folder):
    assert {cli(*words).status for words in commands(blocks(f"docs/{page}.md", "sh")[0])} == {0}


def test_every_command_in_the_docs_parses(cli):
    def run(args):
        if "config" in args and ".ckpt" not in str(args) and not is_file(args.config):
            resolve(args.config, {key: x for key, x in args.overrides.items() if key != "init_from"})
        return 0

    seen = set()
    for words in (words for page in PAGES for block in blocks(page, "sh") for words in commands(block)):
        with mock.patch(f"amt_jax.cli.{words[0].replace('-', '_')}.run", run):
            assert cli(*words).status == 0, words
        seen.add(words[0])
    assert seen == set(COMMANDS)


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings], (
                    anchor
                )


def test_the_api_example(folder):
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert names["scores"]["note_f1"] > 0.9


@pytest.mark.slow
def test_the_parts_on_the_page_of_extending_run(cli, folder, own_components, capsys):
    (folder / "mine.py").write_text("\n".join(blocks("docs/extending.md", "python")))
    with mock.patch("amt_jax.host.processes.devices", processes.local_devices):
        assert {cli(*words).status for words in commands(blocks("docs/extending.md", "sh")[0])} == {0}
        runpy.run_path("mine.py", run_name="__main__")
    assert "(8, 8192)" in capsys.readouterr().out and (folder / "mine.mid").exists()
    assert logged(folder / "runs/mine") != logged(folder / "runs/again")  # the method's share differs


@pytest.mark.slow
def test_a_first_study_runs(cli, folder, own_components):
    page = "docs/research.md"
    shutil.copytree(ROOT / "examples", "examples")
    (script,) = re.findall(r"^python (.*)", "".join(blocks(page, "sh")), re.M)
    runpy.run_path(script, run_name="__main__")
    assert Path("takes/list.csv").read_text().startswith(blocks(page, "csv")[0])
    Path("study.py").write_text(blocks(page, "python")[0])
    with mock.patch("amt_jax.host.processes.devices", processes.local_devices):
        assert {cli(*words).status for block in blocks(page, "sh") for words in commands(block)} == {0}
    table = Path("tables/table.md").read_text()
    assert len(re.findall(r"\| Bundled \| Note F1 \| -.* \| 0.031 \|", table)) == 1 and "Too few" not in table
    assert "on validation" in table and "<svg" in Path("errors/index.html").read_text()
    trained = [logged(path.parent) for path in folder.rglob("metrics.jsonl")]
    assert len(trained) == 2 and trained[0] != trained[1]
