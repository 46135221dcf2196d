"""Runs the examples in the docs that need no dataset, and parses the commands of all the others."""

import re
import shlex
from pathlib import Path
from unittest import mock

import pytest
from toys import logged, toy_batch, toy_pipeline

import amt_jax
from amt_jax.cli.main import COMMANDS
from amt_jax.configs.loading import resolve
from amt_jax.models.registry import MODELS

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


@pytest.mark.parametrize("page", ["transcribing", "scoring", "error-report", "training"])
def test_a_pages_first_commands_run(page, cli, folder):
    assert {cli(*words).status for words in commands(blocks(f"docs/{page}.md", "sh")[0])} == {0}


def test_every_command_in_the_docs_parses(cli):
    def run(args):
        if "config" in args and ".ckpt" not in str(args):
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


def test_adding_a_model_and_a_method(cli, folder):
    import jax

    model, registration, config, method = blocks("docs/extending.md", "python")
    (folder / "perceptron.py").write_text(config)
    names = {"__name__": __name__}
    with mock.patch.dict(MODELS):
        exec(model + registration + method, names)
        assert cli("train", "--config=perceptron.py:smoke", "--workdir=run", "--config.steps=30").status == 0
        assert logged(folder / "run")[-1][1] < logged(folder / "run")[0][1]
        assert isinstance(amt_jax.transcribe("song.wav", model="run"), amt_jax.Notes)

    smoothed, key = names["smoothed"](toy_pipeline(), 0.1), jax.random.key(0)
    step = jax.jit(smoothed.step)
    state, first = step(smoothed.init(key), toy_batch(), key)
    assert step(state, toy_batch(), key)[1]["loss"] < first["loss"]
