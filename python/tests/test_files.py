"""Files as users save them: each is read rightly, or refused with the cause."""

import io
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

from parcq import Mesh, Waveform, read_probes

DATA = Path(__file__).parents[2] / "tests" / "data"
POINTS = [[2, 0, 0.5], [0, 3, 0], [0, 0, 4]]
# Longer than one packet of the WAV reader, and of odd length.
TONE = 0.5 * np.sin(np.arange(2501) * np.pi / 50) ** 3


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return write


def scatter(folder, arguments):
    line = [sys.executable, "-m", "parcq", "scatter", *arguments.split()]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "# z y x\n.5 0 2\n0 3 0\n4 0 0\n",
        "# z,x,y\n.5,2,0\n0,0,3\n4,0,0\n",
        "# z, x, y\n.5 2 0\n0 0 3\n4 0 0\n",
        "#z x y\n# the front row\n.5,2,0\n0,0,3\n4,0,0\n",
        "# x,y,z,weight\n2,0,.5,1\n0,3,0,1\n0,0,4,1\n",
        "#,x,y,z\n1,2,0,.5\n2,0,3,0\n3,0,0,4\n",
        "% Nodes: 3\n% x y z\n2 0 .5\n0 3 0\n0 0 4\n",
        "# x forward, y left, z up\n2,0,.5\n0,3,0\n0,0,4\n",
        "# three mics here\n2 0 .5 # left\n#9 9 9\n0 3 0\n# 9 9 9\n0 0 4 # last\n# end\n",
        '# a "lone quote\n12" woofer,2,0,.5\nB,0,3,0\nC,0,0,4\n',
        "pos_x,pos_z,pos_y\n2,.5,0\n0,0,3\n0,4,0\n",
        "PosY;PosX;PosZ\n0;2;0,5\n3;0;0\n0;0;4\n",
        '"Z-coordinate (m)","X-coordinate (m)","Y-coordinate (m)"\n.5,2,0\n0,0,3\n4,0,0\n',
        "normal_x,x,y,z\n1,2,0,.5\n1,0,3,0\n1,0,0,4\n",
        ",x,y,z\n0,2,0,.5\n1,0,3,0\n2,0,0,4\n",
        "x y z\nA 2 0 .5\nB 0 3 0\nC 0 0 4\n",
        "Seats of hall 2\nname|x|y|z|note\nA 1|2|0|.5|near\n7|0|3|0|\nC|0|0|4\n",
        "name,x,y,z\n#1,2,0,.5\n#2,0,3,0\nref,0,0,4\n",
        "#1 2 0 .5\n#2 0 3 0\n#3 0 0 4\n",
        "A,2,0,.5\n# old,9,9,9\nB,0,3,0\nRow 1 Seat 2 Block 3 left,0,0,4\n",
        "2 , 0 , .5\n0 , 3 , 0\n0 , 0 , 4\n\x1a",
        "2,000\t0,000\t0,500\n0,000\t3,000\t0,000\n0,000\t0,000\t4,000\n",
    ],
)
def test_tables_are_read(file, text):
    assert read_probes(file(text)).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y,z\nA,2,,\nB,0,3,0\n", "line 2.* for y"),
        ("name,x,y,z\nA,,,\nB,0,3,0\n", "line 2.* for x"),
        ("name,x,y,z\n#1,2,,\nB,0,3,0\n", "line 2.* for y"),
        ("A,2,,\nB,0,3,0\n", "line 1.* for y"),
        ("x,y,z,gain\n1,3,7\n1,2,3,7\n", "line 2.* same columns"),
        ("A,2 m,,\nB,0,3,0\n", "line 1"),
        ("1;2;3\n4,5,6\n", "line 1"),
        ("1,2,3\nsecond row\n4,5,6\n", "line 2"),
        ("name,x,y,z\nA,2 m,0 m,0 m\nB,0,3,0\n", "line 2.* units to the header"),
        ("2 mm 0 mm 0 mm\n", "line 1.* units to the header"),
        ("x,y,z,unit\n2,0,0,mm\n", "line 2.* units to the header"),
        ("x,y,z\nmm,mm,mm\n2,0,0\n", "line 2.* units to the header"),
        ("name,x,y,z\nA,2,0,0\nB,0,3,0\nTotal,2,3,0\n", "line 4.* sum up"),
        ("x,y,z\n1,2,3\n#N/A,#N/A,#N/A\n4,5,6\n", "line 3"),
        ("name,x,y,z\n#A,2,0,0\nB,0,3,0\n", "line 2.* a row or a comment"),
        ("x\ty\tz\n1,500\t250.5\t0\n", "line 2.* thousands"),
        ('x,y,z\n"1,500",250,0\n', "line 2.* thousands"),
        ("x;y;z\n1.500;250,5;0\n", "line 2.* thousands"),
        ("x,y,z\n1,500,250,0\n", "unclear which columns"),
        ("id,x,y\n1,2,0\n2,0,3\n", "line 1.* header of x, y, z"),
        ("# id x y\n1 2 0\n2 0 3\n", "line 1.* header of x, y, z"),
        ("1,2,0,0\n2,0,3,0\n", "4 numbers"),
        ("azimuth,elevation,distance\n90,0,3\n", "line 1.* convert"),
        ("# azimuth (deg), elevation (deg), r (m)\n90,0,3\n", "line 1.* convert"),
        ("# z up, x forward, y left\n1,2,3\n", "unclear which columns"),
        ("src_x,src_y,src_z,mic_x,mic_y,mic_z\n1,2,3,4,5,6\n", "unclear which columns"),
        ("x [mm],y [mm],z [mm]\n1,2,3\n", "--unit, or unit="),
        ("x [deg],y [deg],z [m]\n1,2,3\n", "unit .* is unknown"),
    ],
)
def test_doubtful_tables_are_refused(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_probes(file(text))


@pytest.mark.parametrize(
    ("header", "unit", "point"),
    [
        ("x [mm],y [mm],z [mm]", "m", [0.001, 0.002, 0.003]),
        ("x_m,y_cm,z/in", "mm", [1000, 20, 76.2]),
        ("# x y z in cm", "mm", [10, 20, 30]),
        ("# z (ft) y (ft) x (ft)", "in", [36, 24, 12]),
        ("x,y,z", "mm", [1, 2, 3]),
    ],
)
def test_lengths_are_converted(file, header, unit, point):
    assert read_probes(file(f"{header}\n1,2,3\n"), unit)[0] == pytest.approx(point, rel=1e-14)


@pytest.mark.parametrize(
    ("header", "step"),
    [
        (b"time [ms],pressure [Pa]", 1e-3),
        (b"# time (ms) sound pressure (Pa)", 1e-3),
        (b"# t_ms,p\n# time starts at the blow", 1e-3),
        ("t/µs,u".encode(), 1e-6),
        ("Zeit in µs,Druck".encode("latin-1"), 1e-6),
        (b"# time [ms], mic 1", 1e-3),
        (b"# 10 ms click\n# rise time (ms): 5", 1),
        (b"# pressure against time", 1),
    ],
)
def test_times_are_converted_to_seconds(file, header, step):
    signal = Waveform.read(file(header + b"\n0,0\n1,1\n2,-1\n3,0\n"))
    assert signal.times == pytest.approx(step * np.arange(4)) and signal.values.tolist() == [0, 1, -1, 0]


@pytest.mark.parametrize("header", ["sample,value", "# frequency magnitude", "time [samples],p"])
def test_other_quantities_are_not_taken_for_times(file, header):
    with pytest.raises(ValueError, match=r"line 1.* convert"):
        Waveform.read(file(header + "\n0,0\n1,1\n2,0\n"))


def test_a_signal_is_found_among_more_columns(file):
    assert Waveform.read(file("p,gain,t\n0,7,0\n5,7,1\n0,7,2\n")).values.tolist() == [0, 5, 0]
    with pytest.raises(ValueError, match="unclear which columns"):
        Waveform.read(file("t,left,right\n0,0,0\n1,1,2\n2,0,0\n"))


def chunk(tag, body, length=None):
    return tag + struct.pack("<I", len(body) if length is None else length) + body + bytes(len(body) % 2)


def fmt(bits, tag=1, more=b"", channels=1, rate=8000):
    frame = channels * bits // 8 % 2**16
    return chunk(b"fmt ", struct.pack("<HHIIHH", tag, channels, rate, rate * frame, frame, bits) + more)


def extensible(bits, valid, tag=1, channels=1):
    more = struct.pack("<HHIH", 22, valid, 0, tag) + bytes.fromhex("000000001000800000aa00389b71")
    return fmt(bits, 0xFFFE, more, channels)


def riff(*chunks, length=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), length)


def pcm(bits, width, length=None):
    whole = np.round(TONE * 2 ** (bits - 1)).astype("<i4") << (32 - bits)
    return chunk(b"data", whole.view("u1").reshape(-1, 4)[:, 4 - width :].tobytes(), length)


def by_scipy(samples):
    scipy.io.wavfile.write(out := io.BytesIO(), 8000, samples)
    return out.getvalue()


INFO = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"odd"))
SOUNDS = {
    "8 bits": (8, by_scipy(np.round(128 + 128 * TONE).astype("u1"))),
    "packed 24 bits": (24, riff(fmt(24), pcm(24, 3))),
    "24 bits in 32": (24, riff(extensible(32, 24), pcm(24, 4))),
    "20 bits in 24": (20, riff(extensible(24, 20), pcm(20, 3))),
    "a format of 18 bytes": (32, riff(fmt(32, more=bytes(2)), pcm(32, 4))),
    "float32": (24, by_scipy(TONE.astype("f4"))),
    "float64": (64, by_scipy(TONE)),
    "extensible float64": (64, riff(extensible(64, 64, 3), chunk(b"data", TONE.tobytes()))),
    "equal channels": (64, by_scipy(np.c_[TONE, TONE])),
    "odd chunks": (16, riff(chunk(b"JUNK", b"a"), fmt(16), chunk(b"iXML", b"abc"), pcm(16, 2))),
    "lists": (16, riff(fmt(16), INFO, chunk(b"LIST", b"adtlabc"), pcm(16, 2), INFO)),
    "a list that is not padded": (16, riff(fmt(16), chunk(b"LIST", INFO[8:-1]), pcm(16, 2))),
    "piped by FFmpeg": (16, riff(fmt(16), INFO, pcm(16, 2, 2**32 - 1), length=2**32 - 1)),
    "piped by SoX": (24, riff(fmt(24), pcm(24, 3, 0x7FFFEFFF), length=0x7FFFF024)),
    "piped with no lengths": (16, riff(fmt(16), pcm(16, 2, 0), length=0)),
    "piped with the header's length": (16, riff(fmt(16), pcm(16, 2, 0), length=36)),
    "piped with only the file's length": (16, riff(fmt(16), pcm(16, 2, 0))),
}


@pytest.mark.parametrize("kind", SOUNDS)
def test_wav_files_are_read(file, kind):
    bits, content = SOUNDS[kind]
    signal = Waveform.read(file(content))
    assert signal.times.tolist() == (np.arange(len(TONE)) / 8000).tolist()
    assert abs(signal.values - TONE).max() <= 2.0**-bits


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *((riff(fmt(16), pcm(16, 2))[:end], "truncated") for end in (6, 30, 44, 44 + 2 * 1152, -1)),
        (riff(fmt(16), chunk(b"data", b""), INFO), "no samples"),
        (riff(fmt(16, rate=0), pcm(16, 2)), "no sample rate"),
        (riff(extensible(16, 16, channels=40000), pcm(16, 2)), "too many channels"),
        (riff(fmt(16, tag=0x55), pcm(16, 2)), "plain PCM"),
        (by_scipy(np.c_[TONE, -TONE]), "channels that differ"),
        (by_scipy(np.r_[TONE, np.nan]), "NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_wav_files_are_refused(file, content, cause):
    with pytest.raises(ValueError, match=cause):
        Waveform.read(file(content))


def test_probes_are_not_tagged_as_loudspeakers(tmp_path):
    probes = " ".join(f"--probe {k},0,0" for k in range(2, 6))
    scatter(tmp_path, f"--shape sphere --divisions 1 --speed 343 --max-frequency 30 {probes} --wav o.wav")
    assert struct.unpack_from("<HH", (tmp_path / "o.wav").read_bytes(), 20) == (3, 4)
    rate, samples = scipy.io.wavfile.read(tmp_path / "o.wav")
    assert rate == 48000 and (np.diff(abs(samples).argmax(axis=0)) > 0).all()


def test_a_source_on_the_slice_leaves_vtk_finite(tmp_path):
    times = np.linspace(0, 4, 41)
    np.savetxt(tmp_path / "s.txt", np.c_[times, np.sin(np.pi * times / 2) ** 3])
    scene = "--shape cube --divisions 1 --wall hard --source .5,.5,.5 --probe .2,.2,.2 --signal s.txt"
    scatter(tmp_path, scene + " --steps 16 --t-end 4 --method radau3 --vtk v --frames 4 --slice-points 5")
    lines = [line for frame in tmp_path.glob("v/*.vti") for line in frame.read_text().splitlines()]
    values = np.array([float(line) for line in lines if not line.startswith("<")])
    assert (values.min(), values.max()) == (-1e30, 1e30)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("omitted-faces", r"5 of its 6 surfaces \(1, 2, 3, 4, 6\)"),
        ("omitted-faces-binary", "5 of its 6 surfaces"),
        ("omitted-solid", "6 of its 12 surfaces"),
        ("omitted-faces-22", "names a volume"),
    ],
)
def test_surfaces_that_gmsh_left_out_are_missed(name, cause):
    with pytest.raises(ValueError, match=cause + ".* physical groups .* Mesh.SaveAll"):
        Mesh.read(DATA / f"{name}.msh")


def test_an_open_surface_in_msh_2_is_refused_only_with_traces_of_more(file):
    screen = (DATA / "omitted-faces-22.msh").read_text().replace('3 2 "air"', '1 2 "rim"')
    assert Mesh.read(file(screen)).areas.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="3 nodes are in no element"):
        Mesh.read(file(screen.replace("$Nodes\n5\n", "$Nodes\n8\n6 0 0 1\n7 1 0 1\n8 0 1 1\n")))


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("one-named-face-saved-all", 6),
        ("open-box", 5),
        ("compound-surface", 6),
        ("volume-with-embedded-surface", 6),
    ],
)
def test_whole_gmsh_files_are_read(name, area):
    assert Mesh.read(DATA / f"{name}.msh").areas.sum() == pytest.approx(area, rel=0.05)
