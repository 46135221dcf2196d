"""Compressed audio and the sound of videos, through the FFmpeg libraries inside PyAV."""

import contextlib
import itertools
import os
from collections.abc import Iterator

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from amt_jax.audio.sources import Block, Sound, array_source, block_length, check_length, warn_incomplete
from amt_jax.errors import InputError

# No playlist or other format that names further files or addresses is among these.
_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,"
    "ogg,tta,w64,wav,wv",
}
_FORMATS_THAT_MAY_BE_EMPTY = ("wav", "w64", "aiff", "caf", "au", "flac")
# The samples that the usual encoders put before the sound, for files that do not declare them.
_ENCODER_DELAYS = {"aac": 1024, "ac3": 256, "eac3": 256, "mp2": 481, "mp3": 1105}
# A shorter jump in the timestamps is jitter, and a longer one is a clock that was reset.
_SHORTEST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 0.2, 600
_LENGTH_TOLERANCE_SECONDS = 0.5
_LONGEST_OGG_PAGE = 65_307


def ffmpeg_source(path: str) -> Sound:
    # Headers can be wrong about rate and channels, so the first decoded frame says what they are.
    with _open(path) as container:
        track = _Track(path, container)
        _, frame = next(track.frames(), (0, None))
        if frame is None and container.format.name in _FORMATS_THAT_MAY_BE_EMPTY and not track.damaged:
            return array_source([], track.stream.rate)
        if frame is None:
            raise InputError(f"{path}: holds no sound that can be decoded; copy or export it again")
        lead = round(track.lead_seconds(frame) * frame.rate)
        seconds = track.stated_seconds

    def blocks(first: int, stop: int) -> Iterator[Block]:
        with _open(path) as container:
            track, position = _Track(path, container), min(lead, 0)
            for block in itertools.chain(_silence(lead, frame), _converted(track.frames(), frame)):
                check_length(path, position / frame.rate)
                if (wanted := block[:, max(first - position, 0) : stop - position]).size:
                    yield wanted
                position += block.shape[1]
                if position >= stop:
                    break
            if track.damaged:
                warn_incomplete(path, position / frame.rate)

    return Sound(path, frame.rate, frame.layout.nb_channels, seconds, blocks)


@contextlib.contextmanager
def _open(path: str) -> Iterator[InputContainer]:
    try:
        with av.open(f"file:{path}", container_options=_OPTIONS, metadata_errors="replace") as container:
            yield container
    except av.FFmpegError as error:
        raise InputError(
            f"{path}: not audio or video, or too damaged to read; give a file such as WAV, FLAC, MP3 or MP4"
        ) from error


class _Track:
    """A container's main sound track, and what reading it has shown."""

    def __init__(self, path: str, container: InputContainer) -> None:
        streams = [stream for stream in container.streams.audio if stream.codec_context is not None]
        if not streams:
            raise InputError(f"{path}: has no sound track that can be decoded; give a file with sound")
        self.path, self.container = path, container
        self.stream = max(streams, key=lambda stream: bool(stream.disposition & Disposition.default))
        self.stated_seconds = max(container.duration or 0, 0) / av.time_base or None
        self.declares_delay = self.damaged = False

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
            return not _ends_an_ogg_stream(self.path)
        length_is_guessed = form in ("aac", "loas", "amr") or (form == "mp3" and not self.declares_delay)
        return not length_is_guessed and reached_seconds + _LENGTH_TOLERANCE_SECONDS < (
            self.stated_seconds or 0
        )


def _ends_an_ogg_stream(path: str) -> bool:
    """Ogg states no length, but flags its last page."""
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - _LONGEST_OGG_PAGE, 0))
        page = b"OggS" + file.read().rpartition(b"OggS")[2]
    if len(page) < 27:
        return False
    flags, segment_sizes = page[5], page[27 : 27 + page[26]]
    return bool(flags & 4) and len(page) >= 27 + page[26] + sum(segment_sizes)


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
