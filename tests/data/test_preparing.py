import hashlib
import http.server
import io
import shutil
import tarfile
import threading
import zipfile

import numpy as np
import pytest
import soundfile
from trees import NOTE, listing, write_pair

from amt_jax import InputError, Notes
from amt_jax.data import checks, download, labels, recording, store
from amt_jax.data.datasets import is_ready, open_dataset
from amt_jax.data.preparing import prepare
from amt_jax.data.sources.dataset import Packing
from amt_jax.data.sources.folder import Folder
from amt_jax.host import disk


@pytest.fixture
def source(tmp_path):
    for name in "ab":
        write_pair(tmp_path / f"source/train/{name}.wav")
    return tmp_path / "source"


@pytest.mark.every_version
def test_any_crop_reads_back_what_was_stored_and_tfds_reads_it_too(tmp_path, source):
    audio = np.random.default_rng(0).integers(-9_000, 9_000, 100_000, np.int16)
    soundfile.write(source / "train/a.wav", audio, 16_000)
    prepare("folder", source, tmp_path, workers=1)
    stored = open_dataset("folder", "train", tmp_path).recordings[0]
    np.testing.assert_array_equal(stored.audio(-5, 100_010) * 2**15, np.pad(audio, 5))
    np.testing.assert_array_equal(stored.audio(32_000, 40_000) * 2**15, audio[32_000:72_000])
    examples = (
        store.import_tfds().builder_from_directory(tmp_path / "folder/default/3.0.0").as_data_source("train")
    )
    np.testing.assert_array_equal(examples[1]["audio"], audio[: store.PIECE_SAMPLES])


def test_preparing_again_serves_the_new_data_and_a_broken_file_leaves_the_old(tmp_path, source):
    def fingerprint():
        return open_dataset("folder", "train", tmp_path).fingerprint

    prepare("folder", source, tmp_path, workers=1)
    first = fingerprint()
    NOTE.shifted(0.1).save(source / "train/a.mid")
    prepare("folder", source, tmp_path, workers=1)
    second = fingerprint()
    (source / "train/b.wav").write_text("broken")
    with pytest.raises(InputError, match=r"b\.wav"):
        prepare("folder", source, tmp_path, workers=2)
    assert first != second == fingerprint()


def test_an_interruption_leaves_nothing_that_passes_for_a_dataset(tmp_path, source, monkeypatch):
    def interrupt(checker, item, *rest):
        if item.name == "b":
            raise KeyboardInterrupt

    monkeypatch.setattr(checks.Checker, "add", interrupt)
    with pytest.raises(KeyboardInterrupt):
        prepare("folder", source, tmp_path, workers=1)
    assert not is_ready("folder", tmp_path) and not list(tmp_path.rglob("*array_record*"))


def test_a_newer_format_is_explained(tmp_path):
    (tmp_path / "maps/16k/3.0.0").mkdir(parents=True)
    with pytest.raises(InputError, match="newer"):
        open_dataset("maps", "train", tmp_path)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_serves_as_the_source(tmp_path, source, kind):
    prepare("folder", shutil.make_archive(tmp_path / "packed", kind, source), tmp_path, workers=1)
    assert listing("folder", tmp_path)[0] == ["a", "b"]


@pytest.mark.parametrize("climbs", [True, False])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, climbs):
    member = "../../../../../outside.wav" if climbs else str(tmp_path / "outside.wav")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped, tarfile.open(tmp_path / "a.tar", "w") as tar:
        zipped.writestr(member, "")
        tar.addfile(tarfile.TarInfo(member), io.BytesIO())
    for archive in ("a.zip", "a.tar"):
        with pytest.raises(InputError, match="outside the archive"):
            prepare("folder", tmp_path / archive, tmp_path / "data")
    assert not list(tmp_path.rglob("outside.wav"))


@pytest.fixture
def server(tmp_path, source, monkeypatch):
    """Serves `source` as a zip file, and hangs up after each third of it. Yields the offsets asked for."""
    body, offsets = (tmp_path / shutil.make_archive(tmp_path / "served", "zip", source)).read_bytes(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.headers["User-Agent"].startswith("amt-jax/"):
                return self.send_error(403)
            offsets.append(start := int(self.headers.get("Range", "bytes=0-")[6:-1]))
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", len(body) - start)
            self.end_headers()
            self.wfile.write(body[start:][: len(body) // 3 + 1])

    monkeypatch.setenv("no_proxy", "*")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        yield (
            download.Remote(
                f"http://127.0.0.1:{running.server_port}/a.zip", "md5", hashlib.md5(body).hexdigest()
            ),
            offsets,
        )
        running.shutdown()


def test_a_download_resumes_is_verified_and_is_not_repeated(cli, tmp_path, server, monkeypatch):
    remote, offsets = server
    monkeypatch.setattr(Folder, "packing", Packing((remote,)))
    for _ in range(2):
        assert cli("prepare", "folder", "--download", "--workers=1", "--data-dir", tmp_path).status == 0
    assert listing("folder", tmp_path)[0] == ["a", "b"]
    assert offsets == [0, offsets[1], 2 * offsets[1]]


def test_nothing_is_downloaded_that_would_not_fit(tmp_path, server):
    with pytest.raises(InputError, match="GB are free"):
        download.fetch(server[0], tmp_path / "downloads", spare=disk.free_bytes(tmp_path) * 2)
    assert not (tmp_path / "downloads/a.zip.partial").stat().st_size


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_audio_leaves_its_archive_one_recording_at_a_time(tmp_path, source, monkeypatch, kind):
    def watched(path, rate, real=recording.open_audio):
        unpacked.append([each.name for each in (tmp_path / "data").rglob("*.wav") if each.stat().st_size])
        return real(path, rate)

    unpacked = []
    monkeypatch.setattr(recording, "open_audio", watched)
    prepare("folder", shutil.make_archive(tmp_path / "packed", kind, source), tmp_path / "data", workers=1)
    assert unpacked == [["a.wav"], ["b.wav"]]


@pytest.mark.parametrize(
    "form", ["MAPS.tar", "MAPS.tar.gz", "zips", "zips and folders", "folder with the tar"]
)
def test_maps_is_taken_as_it_is_downloaded_and_missing_pianos_are_named(cli, tmp_path, form):
    for piece, piano, part in (("a", "AkPnBcht", "AkPnBcht"), ("b", "ENSTDkAm", "ENSTDkAm2")):
        write_pair(tmp_path / part / piano / f"MUS/MAPS_MUS-{piece}_{piano}.wav")
        write_pair(tmp_path / part / piano / f"ISOL/MAPS_ISOL_CH0.1_F_{piano}.wav")
        shutil.make_archive(tmp_path / "zips" / part, "zip", tmp_path / part)
    source = tmp_path / "zips"
    if form == "zips and folders":
        (source / "AkPnBcht.zip").unlink()
        shutil.copytree(tmp_path / "AkPnBcht", source / "AkPnBcht")
    elif form != "zips":
        source = shutil.make_archive(tmp_path / "in/MAPS", "gztar" if "gz" in form else "tar", source)
        source = tmp_path / "in" if "folder" in form else source
    workers = 2 if form == "MAPS.tar" else 1
    status, _, err = cli("prepare", "maps", "--source", source, "--data-dir", tmp_path, "--workers", workers)
    assert status == 0 and "missing: AkPnBsdf, AkPnCGdD, AkPnStgb, ENSTDkCl, SptkBGAm" in err
    assert listing("maps", tmp_path) == (["MAPS_MUS-a_AkPnBcht"], [], ["MAPS_MUS-b_ENSTDkAm"])
    assert open_dataset("maps", "test", tmp_path).recordings[0].audio().max() > 0.4


def test_a_wrong_checksum_deletes_the_download(tmp_path, server):
    with pytest.raises(InputError, match="checksum"):
        download.fetch(download.Remote(server[0].url, "md5", "0" * 32), tmp_path / "downloads")
    assert not list((tmp_path / "downloads").glob("a.zip*"))


def test_maps_says_where_to_get_it(cli):
    assert cli("prepare", "maps", "--download").refused(2, "telecom-paris")


def test_keys_pedal_values_and_programs_are_stored_and_a_tables_lengths_can_be_stated(cli, tmp_path, source):
    Notes([0.1], [0.9], [60], [40], release=[0.5], pedal=[[0.2, 0.9]]).save(
        source / "train/a.mid", lengths="key_release"
    )
    (source / "train/b.mid").unlink()
    (source / "train/b.tsv").write_text("# onset,offset,note,velocity\n0\t0.8\t60\t40\n")
    command = ("prepare", "folder", "--source", source, "--data-dir", tmp_path, "--workers=1")
    assert cli(*command).refused(1, "b.tsv", "--table-lengths")
    assert cli(*command, "--table-lengths=pedal").status == 0
    played, table = open_dataset("folder", "train", tmp_path, lengths="sounding").recordings
    stored = [
        getattr(played.notes(), name)
        for name in ("onset", "release", "offset", "pitch", "velocity", "program")
    ]
    np.testing.assert_allclose(np.transpose(stored), [[0.1, 0.5, 0.9, 60, 40, 0]], atol=1e-3)
    values = labels.from_features(played._examples.read(played._entry.first), played._entry).pedal_values
    np.testing.assert_allclose(values, [[0.2, 127, 0], [0.9, 0, 0]], atol=1e-3)
    assert table.notes().pedal is table.notes().release is None
