"""The forms in which people bring audio. Each writes mono audio into a folder and returns the file's path."""

from fractions import Fraction

import av
import numpy as np
import soundfile
import soxr


def sound_file(name, *, rate=None, channels=lambda audio: [audio], **options):
    def write(folder, audio, audio_rate):
        samples = np.stack(channels(soxr.resample(audio, audio_rate, rate or audio_rate)), axis=1)
        soundfile.write(folder / name, samples, rate or audio_rate, **options)
        return folder / name

    return write


def encoded(name, codec, *, rate=44100, layout="stereo", video=None, format=None, **options):
    def write(folder, audio, audio_rate):
        samples = soxr.resample(audio, audio_rate, rate)
        with av.open(str(folder / name), "w", format, container_options=options) as container:
            picture = add_picture(container, video, len(audio) / audio_rate) if video else []
            container.mux(picture + add_sound(container, codec, samples, rate, layout))
        return folder / name

    return write


def add_sound(container, codec, audio, rate, layout="mono", start=0.0):
    """Adds a sound track, and returns its packets for muxing once every stream is there."""
    stream = container.add_stream(codec, rate=rate, layout=layout)
    channels = stream.codec_context.layout.nb_channels
    stream.codec_context.bit_rate = 64_000 * channels
    interleaved = np.repeat(audio.astype(np.float32), channels)[None]
    frame = av.AudioFrame.from_ndarray(interleaved, format="flt", layout=layout)
    frame.rate, frame.pts, frame.time_base = rate, round(start * rate), Fraction(1, rate)
    return stream.encode(frame) + stream.encode(None)


def add_picture(container, codec, seconds):
    """Adds a black picture, and returns its packets."""
    stream = container.add_stream(codec, rate=25, width=32, height=32, pix_fmt="yuv420p")
    packets = []
    for index in range(round(25 * seconds)):
        frame = av.VideoFrame.from_ndarray(np.zeros((48, 32), np.uint8), format="yuv420p")
        frame.pts = index
        packets += stream.encode(frame)
    return packets + stream.encode(None)


def surround(audio):
    return [audio, audio, 0 * audio, 0 * audio, 0.02 * audio, 0.02 * audio]


FORMS = {
    "wav_8_bit": sound_file("8.wav", subtype="PCM_U8"),
    "wav_16_bit": sound_file("16.wav"),
    "wav_24_bit_96k": sound_file("24.wav", rate=96000, subtype="PCM_24"),
    "wav_32_bit_22k": sound_file("32.wav", rate=22050, subtype="PCM_32"),
    "wav_float_44k": sound_file("float.wav", rate=44100, subtype="FLOAT"),
    "wav_double_odd_rate": sound_file("double.wav", rate=37813, subtype="DOUBLE"),
    "wav_extensible": sound_file("extensible.wav", format="WAVEX"),
    "rf64": sound_file("long.rf64"),
    "w64": sound_file("long.w64"),
    "aiff": sound_file("apple.aiff", rate=44100),
    "caf": sound_file("apple.caf"),
    "flac": sound_file("lossless.flac", rate=48000),
    "alac": encoded("lossless.m4a", "alac"),
    "wavpack": encoded("lossless.wv", "wavpack"),
    "mp3": encoded("lame.mp3", "libmp3lame"),
    "mp3_16k": encoded("low.mp3", "libmp3lame", rate=16000, layout="mono"),
    "mp3_undeclared_delay": encoded("bare.mp3", "libmp3lame", rate=22050, write_xing="0"),
    "m4a": encoded("aac.m4a", "aac"),
    "m4a_fragmented": encoded("fragments.m4a", "aac", movflags="empty_moov+frag_keyframe"),
    "aac_undeclared_delay": encoded("bare.aac", "aac", rate=22050),
    "ac3_surround": encoded("film.ac3", "ac3", rate=48000, layout="5.1(side)"),
    "ogg": sound_file("vorbis.ogg", compression_level=0.2),
    "opus": encoded("voice.opus", "libopus", rate=48000),
    "wma": encoded("windows.wma", "wmav2"),
    "webm": encoded("browser.webm", "libopus", rate=48000, live="1"),
    "video_mp4": encoded("phone.mp4", "aac", video="mpeg4"),
    "video_mkv": encoded("screen.mkv", "libopus", rate=48000, video="mpeg4"),
    "video_avi": encoded("old.avi", "libmp3lame", video="mpeg4"),
    "video_ts": encoded("broadcast.ts", "mp2", rate=48000, video="mpeg2video"),
    "m4a_named_wav": encoded("really-m4a.wav", "aac", format="mp4"),
    "mp3_named_flac": encoded("really-mp3.flac", "libmp3lame", format="mp3"),
    "wav_named_mp3": sound_file("really-wav.mp3", format="WAV"),
    "upper_case_suffix": sound_file("LOUD.WAV"),
    "any_script_wav": sound_file("Étude № 3 練習曲 🎹.wav"),
    "any_script_mp3": encoded("Прелюдия 100%d [قطعة].mp3", "libmp3lame"),
    "silent_left": sound_file("right.wav", channels=lambda audio: [0 * audio, audio]),
    "silent_right": sound_file("left.wav", channels=lambda audio: [audio, 0 * audio]),
    "opposite_phase": sound_file("opposed.wav", channels=lambda audio: [audio, -audio]),
    "surround": sound_file("surround.wav", channels=surround),
    "centre_only": sound_file("centre.flac", channels=lambda audio: [(i == 2) * audio for i in range(8)]),
    "dc_offset": sound_file("offset.wav", channels=lambda audio: [audio + 0.3], subtype="FLOAT"),
}
