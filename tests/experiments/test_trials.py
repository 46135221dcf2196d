import pytest

TRIAL = ("reproduce", "invariant-table1", "--config.data.train=synthetic/smoke")
CHEAP = (
    "STFT, no compression",
    "STFT",
    "Log frequencies",
    "Cosine windows",
    "Log and windows",
    "Three layers",
)


@pytest.fixture(autouse=True)
def one_device_in_an_empty_folder(monkeypatch, tmp_path):
    import jax

    first = jax.devices()[:1]
    monkeypatch.setattr(jax, "devices", lambda: first)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("label", CHEAP)
def test_thickstuns_cheap_rows_learn_at_the_papers_size_and_leave_nothing(cli, tmp_path, label):
    status, out, _ = cli(*TRIAL, "--trial=12", f"--index={CHEAP.index(label)}")
    heading, _, row = out.splitlines()
    name, first, last, speed, hours, verdict = row.strip("| ").split(" | ")
    assert (status, name, verdict) == (0, label, "learns") and float(last) < float(first) and float(speed) > 0
    assert "NOT A RESULT" in heading and float(hours.replace(",", "")) > 0 and not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "fault"), [("1e-4", "not finite"), ("0", "does not fall")])
def test_a_row_that_does_not_learn_fails(cli, rate, fault):
    outcome = cli(*TRIAL, "--trial=12", "--index=1", f"--config.optimizer.learning_rate={rate}")
    assert outcome.refused(1, "STFT", "not learning") and fault in outcome.out
