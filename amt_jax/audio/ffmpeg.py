"""Compressed audio and the sound of videos, through the FFmpeg libraries inside PyAV."""

import contextlib
import dataclasses
import itertools
import logging
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from amt_jax.audio import ogg
from amt_jax.audio.inputs import AudioFile, FileSlice
from amt_jax.audio.sources import Block, Sound, array_sound, block_length, check_length, warn_incomplete
from amt_jax.errors import InputError

# No playlist or other format that names further files or addresses is among these.
_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,"
    "ogg,tta,w64,wav,wv",
}
# Tags are often not UTF-8. From version 19 on, PyAV takes those unasked, and has no such argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_FORMATS_THAT_MAY_BE_EMPTY = ("wav", "w64", "aiff", "caf", "au", "flac")
# The samples that the usual encoders put before the sound, for files that do not declare them.
_ENCODER_DELAYS = {"aac": 1024, "ac3": 256, "eac3": 256, "mp2": 481, "mp3": 1105}
_SHORT_MP3_FRAME = 576  # up to 24 kHz, newer FFmpegs declare just one such frame of their encoder's delay
# A shorter jump in the timestamps is jitter, and a longer one is a clock that was reset.
_SHORTEST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 0.2, 600
_LENGTH_TOLERANCE_SECONDS = 0.5
_SILENCE = 1e-4  # above the dither of 16 bits
_log = logging.getLogger(__name__)


def ffmpeg_sound(file: AudioFile, number: int | None = None) -> Sound:
    """The audio track of that `number`, counted from 1, or else the main one of those that are not silent."""
    with open(file.path, "rb") as opened:
        # FFmpeg fails where a chain's rate or channels change, so each link is read alone.
        links: Sequence[tuple[int, int] | None] = ogg.links(opened) or [None]
    # Headers can be wrong about rate and channels, so the first decoded frame says what they are.
    with _open(file, links[0]) as container:
        track = _Track(file, container, number)
        if number is None and len(track.choices) > 1:
            number = next((x for x in track.numbers if _has_sound(file, x)), track.numbers[0])
            _log.warning(
                "%s: it has %s; using track %d, and --track picks another", file.name, track.listing, number
            )
            return ffmpeg_sound(file, number)
        _, frame = next(track.frames(), (0, None))
        if frame is None and container.format.name in _FORMATS_THAT_MAY_BE_EMPTY and not track.damaged:
            return dataclasses.replace(
                array_sound([], track.stream.codec_context.sample_rate), name=file.name
            )
        if frame is None:
            raise InputError(f"{file.name}: holds no sound that can be decoded; copy or export it again")
        lead = round(track.lead_seconds(frame) * frame.rate)
        seconds = None if links[1:] else track.stated_seconds

    def decoded(tracks: list[_Track]) -> Iterator[Block]:
        for link in links:
            with _open(file, link) as container:
                tracks.append(_Track(file, container, number))
                yield from _converted(tracks[-1].frames(), frame)

    def blocks(first: int, stop: int) -> Iterator[Block]:
        tracks: list[_Track] = []
        position = min(lead, 0)
        for block in itertools.chain(_silence(lead, frame), decoded(tracks)):
            check_length(file.name, position / frame.rate)
            if (wanted := block[:, max(first - position, 0) : stop - position]).size:
                yield wanted
            position += block.shape[1]
            if position >= stop:
                break
        if any(track.damaged for track in tracks):
            warn_incomplete(file.name, position / frame.rate)

    return Sound(file.name, frame.rate, frame.layout.nb_channels, seconds, blocks)


def _has_sound(file: AudioFile, number: int) -> bool:
    with contextlib.suppress(InputError):
        return any(np.abs(x).max() > _SILENCE for x in ffmpeg_sound(file, number).blocks(0, sys.maxsize))
    return False


@contextlib.contextmanager
def _open(file: AudioFile, link: tuple[int, int] | None) -> Iterator[InputContainer]:
    try:
        with contextlib.ExitStack() as stack:
            source = (
                FileSlice(stack.enter_context(open(file.path, "rb")), *link) if link else f"file:{file.path}"
            )
            yield stack.enter_context(av.open(source, "r", container_options=_OPTIONS, **_ANY_TAGS))
    except av.FFmpegError as error:
        raise InputError(
            f"{file.name}: not audio or video, or too damaged to read; give one such as WAV, MP3 or MP4"
        ) from error


class _Track:
    """One of a container's sound tracks, and what reading it has shown."""

    def __init__(self, file: AudioFile, container: InputContainer, number: int | None) -> None:
        self.file, self.container, self.choices = file, container, list(container.streams.audio)
        if number is not None and number > len(self.choices):
            raise InputError(
                f"{file.name}: it has no track {number}, only {self.listing}; choose among those"
            )
        usable = {n: x for n, x in enumerate(self.choices, 1) if x.codec_context and number in (None, n)}
        if not usable:
            raise InputError(f"{file.name}: has no sound track that can be decoded; give a file with sound")
        self.numbers = sorted(usable, key=lambda n: not usable[n].disposition & Disposition.default)
        self.stream = usable[self.numbers[0]]
        self.stated_seconds = max(container.duration or 0, 0) / av.time_base or None
        self.declares_delay = self.damaged = False

    @property
    def listing(self) -> str:
        def describe(stream: av.AudioStream) -> str:
            codec = stream.codec_context and f"{stream.codec_context.name} {stream.codec_context.layout.name}"
            language = stream.language if stream.language != "und" else None
            return " ".join(filter(None, (stream.metadata.get("title"), language, codec or "unknown")))

        tracks = ", ".join(f"{number}: {describe(stream)}" for number, stream in enumerate(self.choices, 1))
        return f"{len(self.choices)} audio track{'' if len(self.choices) == 1 else 's'} ({tracks})"

    def frames(self) -> Iterator[tuple[float, av.AudioFrame]]:
        """Each frame, with the seconds that are missing from the track up to it."""
        missing, due = 0.0, None
        for packet in self._packets():
            try:
                frames = self.stream.decode(packet)
            except av.FFmpegError:
                # Tags between or after MP3 frames also fail to decode, and take no time.
                if not bytes(packet).startswith((b"ID3", b"TAG", b"APETAGEX")):
                    self.damaged = True
                    if due is not None:
                        lost = float((packet.duration or 0) * packet.time_base)
                        missing, due = missing + lost, due + lost
                continue
            for frame in frames:
                time = (due or 0.0) if frame.time is None else frame.time
                if due is None or abs(time - due) > _SHORTEST_GAP_SECONDS:
                    if due is not None and 0 < time - due < _LONGEST_GAP_SECONDS:
                        missing += time - due
                    due = time
                due += frame.samples / frame.rate
                yield missing, frame

    def lead_seconds(self, first: av.AudioFrame) -> float:
        """When the first decoded sample is heard. A video's clock starts with its picture."""
        for video in self.container.streams.video:
            if video.start_time is None or video.disposition & Disposition.attached_pic:
                continue
            lead = (first.time or 0) - float(video.start_time * (video.time_base or 0))
            if 0 < lead < _LONGEST_GAP_SECONDS:
                return lead
        codec = self.stream.codec_context.codec.canonical_name
        if codec in ("wmav1", "wmav2") and self.container.metadata.get("encoder", "").startswith("Lavf"):
            return first.samples / first.rate  # FFmpeg's decoder drops a frame more than its encoder adds
        if self.container.format.name == "mp3" and round((first.time or 0) * first.rate) == _SHORT_MP3_FRAME:
            return (_SHORT_MP3_FRAME - _ENCODER_DELAYS["mp3"]) / first.rate
        return 0 if self.declares_delay else -_ENCODER_DELAYS.get(codec, 0) / first.rate

    def _packets(self) -> Iterator[av.Packet]:
        # Every stream counts towards the stated length, because a picture may outlast its sound.
        last_packets = {}
        try:
            for packet in self.container.demux():
                if packet.stream is self.stream:
                    if packet.stream_index not in last_packets:
                        self.declares_delay = packet.has_sidedata("skip_samples")
                    self.damaged |= packet.is_corrupt
                    yield packet
                if packet.dts is not None:
                    last_packets[packet.stream_index] = packet
        except av.FFmpegError:
            self.damaged = True
        ends = (
            float(((last.dts or 0) + (last.duration or 0)) * last.time_base) for last in last_packets.values()
        )
        self.damaged |= self._is_cut_short(max(ends, default=0))

    def _is_cut_short(self, reached_seconds: float) -> bool:
        form = self.container.format.name
        if form == "ogg":
            with open(self.file.path, "rb") as file:
                return not ogg.is_finished(file)
        length_is_guessed = form in ("aac", "loas", "amr") or (form == "mp3" and not self.declares_delay)
        return not length_is_guessed and reached_seconds + _LENGTH_TOLERANCE_SECONDS < (
            self.stated_seconds or 0
        )


def _converted(frames: Iterator[tuple[float, av.AudioFrame]], like: av.AudioFrame) -> Iterator[Block]:
    """Blocks with the rate and channels of `like`, which a broadcast or a joined file may change midway."""
    channels, filled = like.layout.nb_channels, 0

    def setting(timed: tuple[float, av.AudioFrame]) -> tuple[float, str, str, int]:
        missing, frame = timed
        return missing, frame.format.name, frame.layout.name, frame.rate

    for (missing, *_), run in itertools.groupby(frames, setting):
        yield from _silence(round(missing * like.rate) - filled, like)
        filled = round(missing * like.rate)
        converter = av.AudioResampler("flt", like.layout, like.rate, block_length(like.rate, channels))
        for _, frame in itertools.chain(run, [(missing, None)]):
            for converted in converter.resample(frame):
                yield np.ascontiguousarray(converted.to_ndarray().reshape(-1, channels).T)


def _silence(length: int, like: av.AudioFrame) -> Iterator[Block]:
    channels = like.layout.nb_channels
    step = block_length(like.rate, channels)
    for index in range(0, length, step):
        yield np.zeros((channels, min(step, length - index)), np.float32)
