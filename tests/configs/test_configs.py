import pytest

from amt_jax.configs.defaults import SIZES
from amt_jax.configs.keys import flatten
from amt_jax.configs.loading import names, resolve
from amt_jax.training.build import build

KEYS = """
    seed steps batch_size log_every checkpoint_every eval_every dtype init_from data.dir data.train mesh.fsdp
"""


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", names())
def test_every_config_builds_and_has_the_promised_keys(name, size):
    config = resolve(f"{name}:{size}")
    build(config)
    assert set(KEYS.split()) <= flatten(config).keys()


def test_overrides_take_the_type_of_their_key():
    changes = {"model.dilations": "(1, 2)", "diffusion.enabled": "false", "optimizer.learning_rate": "1"}
    config = resolve("diffroll", {**changes, "data.dir": "007"})
    assert (config.model.dilations, config.diffusion.enabled, config.data.dir) == ((1, 2), False, "007")
    assert isinstance(config.optimizer.learning_rate, float)


def test_a_config_file_takes_the_size(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("from amt_jax.configs import load\ndef get_config(size): return load('piano:' + size)")
    assert resolve(f"{path}:smoke").steps == 4


def test_fine_tuning_has_its_own_defaults_under_the_users_overrides():
    config = resolve("piano:small", {"init_from": "piano", "steps": 7})
    assert config.model == resolve("piano").model and config.steps == 7
    assert config.optimizer.learning_rate < resolve("piano").optimizer.learning_rate


@pytest.mark.parametrize("name", ["piano", "light", "general", "band", "live"])
def test_fine_tuning_a_bundled_model_needs_no_data_but_the_users(name):
    config = resolve(name, {"init_from": name, "data.train": "folder"})
    data = config.data
    assert not config.mix.stems and not config.mix.overlay
    assert (data.train, data.validation, data.unlabelled) == ("folder", "", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("pinao", ["did you mean 'piano'"]),
        ("piano:smal", ["did you mean 'small'"]),
        ("piano --config.step=3", ["did you mean 'steps'"]),
        ("piano --config.steps=many", ["config.steps", "many"]),
        ("piano --config.steps=0", ["config.steps"]),
        ("piano --config.dtype=float16", ["dtype"]),
        ("piano --config.mesh.fsdp=3", ["mesh.fsdp", "divisor"]),
        ("piano --config.accumulate=3", ["accumulate", "divisor"]),
        ("piano --config.steps=1.5", ["config.steps", "1.5"]),
        ("piano --config.model.channels=0", ["model.channels", "above 0"]),
        ("piano --config.frontend.hop_length=0", ["frontend.hop_length", "above 0"]),
        ("reconvat --config.frontend.n_mel=9", ["did you mean 'frontend.n_mels'"]),
        ("reconvat --config.vat.epsilon=-1", ["vat.epsilon", "0 or more"]),
        ("piano --config.freeze=stme", ["freeze", "stme", "transcriber/stem"]),
        ("piano --config.diffusion.enabled", ["denoiser"]),
        ("piano --config.frontend.name=mel", ["front end"]),
        ("diffroll --config.vat.enabled=true", ["vat", "not probabilities"]),
        ("invariant --config.adversarial.enabled=true", ["adversarial", "not probabilities"]),
        ("piano --config.augment.reverb=5", ["augment.reverb", "0 to 1"]),
        ("piano --config.augment.gain=(1,)", ["augment.gain", "range"]),
        ("piano --config.rolls.pitches=128", ["rolls.pitches", "98 or fewer"]),
        ("piano --config.rolls.lowest=36", ["rolls.lowest", "21"]),
        ("piano --config.model.dilations=(1,0)", ["model.dilations", "above 0"]),
        ("diffroll --config.rolls.lowest=60", ["rolls.pitches", "0 to 68"]),
        ("diffroll --config.model.kernel_size=4", ["kernel_size", "odd"]),
        ("diffroll --config.loss.criterion=cross_entropy", ["loss.criterion", "mean_squared"]),
        ("reconvat --config.decoding.rule=onsets", ["decoding.rule", "no onsets"]),
        ("reconvat --config.data.frames=8", ["data.frames", "16 or more"]),
        ("invariant --config.model.span=600", ["model.span", "512"]),
        ("invariant --config.optimizer.decay_at=(0.5,)", ["decay_at", "steps"]),
        ("diffroll --config.init_from=piano", ["init_from", "piano model"]),
        ("piano:smoke --config.data.train=mpas", ["did you mean 'maps'"]),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(cli, tmp_path, arguments, words):
    assert cli("train", "--workdir", tmp_path / "run", "--config", *arguments.split()).refused(2, *words)
    assert not (tmp_path / "run").exists()


def test_missing_data_names_the_command_that_prepares_it(cli, tmp_path):
    assert cli("train", "--workdir", tmp_path, "--config=piano:small").refused(1, "amt-jax prepare maps")


def own_file(folder, *lines, start="load('piano:smoke')"):
    body = "".join(f"    {line}\n" for line in (f"config = {start}", *lines, "return config"))
    (folder / "mine.py").write_text(f"from amt_jax.configs import defaults, load\ndef get_config():\n{body}")
    return str(folder / "mine.py")


def test_a_whole_number_may_have_an_exponent():
    assert [resolve("piano", {"steps": text}).steps for text in ("1e5", "2.5e3", "7")] == [100_000, 2_500, 7]


def test_a_misspelt_key_or_an_error_in_a_file_is_named(cli, tmp_path):
    assert cli("config", "--config", own_file(tmp_path, "config.stepz = 3")).refused(
        2, "did you mean 'steps'"
    )
    assert cli("config", "--config", own_file(tmp_path, "", "1 / 0")).refused(
        2, "mine.py, line 5", "Division"
    )
    assert cli("config", "--config", own_file(tmp_path, "if")).refused(2, "mine.py, line 4", "Syntax")


def test_init_from_keeps_what_the_file_set(tmp_path, caplog):
    lines = "config.init_from = 'piano'", "config.steps = 77", "config.optimizer.learning_rate = 0.5"
    config = resolve(
        own_file(tmp_path, *lines, "config.frontend.windows = (512,)", start="load('piano:small')")
    )
    assert (config.steps, config.optimizer.learning_rate, config.frontend.windows) == (77, 0.5, (512,))
    assert config.optimizer.warmup_steps == 20 and config.model == resolve("piano").model

    own = "config.frontend, config.model = {'name': 'log_frequency'}, {'name': 'piano', 'channels': 7}"
    assert resolve(own_file(tmp_path, own, *lines, start="defaults('smoke')")).steps == 77
    assert "model.channels" in caplog.text and "warm_start" in caplog.text


@pytest.mark.parametrize("arguments", ["reconvat", "piano:small --config.init_from=light --config.steps=9"])
def test_a_printed_config_is_taken_back(cli, tmp_path, arguments):
    (saved := tmp_path / "saved.json").write_text(cli("config", "--config", *arguments.split()).out)
    assert cli("config", "--config", saved).out == saved.read_text() != ""
    assert '"seed": 5' in cli("config", "--config", saved, "--config.seed=5").out
