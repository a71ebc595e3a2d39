//! Named groups, probes and signals, from files as users save them.

use crate::support::*;
use parcq::bem::{Mesh, Unit, Waveform, read_probes, read_probes_in};

fn file(bytes: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    file
}

fn areas_by_name(mesh: &Mesh) -> Vec<(String, f64)> {
    let area =
        |members: &[usize]| (1e9 * members.iter().map(|&k| mesh.areas()[k]).sum::<f64>()).round() / 1e9;
    mesh.groups().iter().map(|(name, members)| (name.clone(), area(members))).collect()
}

#[test]
fn groups_are_read_from_each_format() {
    let expected = [("back wall".to_string(), 0.5), ("floor".to_string(), 1.0)];
    let nodes = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n";
    let names = "$PhysicalNames\n3\n2 7 \"floor\"\n2 8 \"back wall\"\n3 7 \"air\"\n$EndPhysicalNames";
    let facet = |third: &str| {
        format!(
            "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 1 0\nvertex {third}\nendloop\nendfacet\n"
        )
    };
    let files = [
        format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n\
             $Elements\n3\n1 2 2 7 1 1 2 3\n2 2 2 7 2 1 3 4\n3 2 2 8 2 1 3 4\n$EndElements\n"
        ),
        format!(
            "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{names}\n$Entities\n1 0 2 0\n1 0 0 0 0\n1 0 0 0 1 1 0 1 7 0\n\
             2 0 0 0 1 1 0 2 7 -8 1 -3\n$EndEntities\n$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n{nodes}$EndNodes\n\
             $Elements\n2 2 1 2\n2 1 2 1\n1 1 2 3\n2 2 2 1\n2 1 3 4\n$EndElements\n"
        ),
        format!("v {}g floor\nf 1 2 3\nusemtl back wall\nf 1 3 4\n", nodes.replacen('\n', "\nv ", 3)),
        format!(
            "solid floor\n{}{}endsolid\nsolid back wall\n{}endsolid back wall\n",
            facet("1 0 0"),
            facet("0 1 0"),
            facet("0 1 0")
        ),
    ];
    for text in files.iter().flat_map(|text| [text.clone(), text.replace('\n', "\r\n")]) {
        let mesh = Mesh::parse(text.as_bytes()).unwrap();
        assert_eq!(areas_by_name(&mesh), expected, "{text}");
        assert_eq!(areas_by_name(&mesh.refined(0.3).unwrap()), expected);
    }
    let face = Mesh::read(data_file("volume-with-one-named-face.msh")).unwrap();
    assert!(areas_by_name(&face).iter().map(|group| group.1).eq([1.0]));
    let groups = |name: &str| areas_by_name(&Mesh::read(data_file(name)).unwrap());
    assert_eq!(groups("cube-coarse-v41-binary.msh"), groups("cube-coarse.msh"));
}

#[test]
fn slivers_are_cut_across_and_stay_closed() {
    let corner = |own: &[f64; 3]| [10.0 * own[0], 0.1 * own[1], 0.1 * own[2]];
    let cube = Mesh::cube(1);
    let rod = Mesh::new(&Vec::from_iter(cube.vertices().iter().map(corner)), cube.triangles())
        .unwrap()
        .refined(0.5)
        .unwrap();
    let edges = || rod.triangles().iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let length = |edge: [usize; 2]| {
        (0..3).map(|k| (rod.vertices()[edge[0]][k] - rod.vertices()[edge[1]][k]).powi(2)).sum::<f64>().sqrt()
    };
    assert!(
        edges().all(|edge| length(edge) <= 0.5) && (rod.areas().iter().sum::<f64>() - 4.02).abs() < 1e-12
    );
    // Euler's formula holds only if neighbours share their edges.
    assert_eq!((rod.triangles().len(), 2 * rod.vertices().len() - 4), (172, 172));
}

#[test]
fn probes_are_read_however_a_spreadsheet_saves_them() {
    let utf16 = |text: &str| {
        Vec::from_iter([0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes))
    };
    let files: [&[u8]; 11] = [
        b"1.5,-2,3\n0,0.25,1e3",
        b"\xef\xbb\xbfx,y,z\r\n1.5,-2,3\r\n0,0.25,1000\r\n,,\r\n",
        b"sep=;\nMikrofone f\xfcr 2 R\xe4ume;;\n\nX [m];Y [m];Z [m]\n1,5;-2;3\n0;0,25;1.000,0\n",
        b"name,z,x,y,gain\n\"left, upper\",3,1.5,-2,7\nright,1000,0,0.25,7\n",
        b"\"1,5\",\"-2\",\"3\"\r\"0\",\"0,25\",\"1000\"\r",
        b"# ears\n  1.5   -2\t3\n  0 .25 1E+03\n",
        b"1,5 -2 3\n0 0,25 1000\n",
        b"1.500, -2, 3\n0, 0.250, 1000\n",
        b",x,y,z\n0,1.5,-2,3\n1,0,0.25,1000\n",
        b"left;1,5;\xe2\x88\x922;3\nright;0;0,25;1000\n",
        &utf16("x\ty\tz\r\n1,5\t-2\t3\r\n0\t0,25\t1000\r\n"),
    ];
    for bytes in files {
        let points = read_probes(file(bytes).path());
        assert_eq!(
            points.ok(),
            Some(vec![[1.5, -2.0, 3.0], [0.0, 0.25, 1e3]]),
            "{}",
            String::from_utf8_lossy(bytes)
        );
    }
    let refusals: [(&[u8], &str); 8] = [
        (b"x,y,z\n1,2,3\n4,,6\n", "line 3"),
        (b"#DIV/0!,2,3\n1,2,3\n", "line 1"),
        (b"1,2\n1,2,3\n4,5,6\n", "line 1"),
        (b"1,2,3\n4,NaN,6\n", "finite number for y"),
        (b"1,2,3\n4,5,5,6\n", "last row has 4 numbers"),
        (b"1,5,2,5,3,5\n", "6 numbers"),
        (b"x;y;z\n", "no row"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ];
    refusals.into_iter().for_each(|(bytes, words)| assert_refused(read_probes(file(bytes).path()), words));
}

#[test]
fn probes_are_converted_only_to_a_given_unit() {
    let file = file(b"x [cm],y [cm],z [m]\n1,2,3\n");
    assert_eq!(read_probes_in(file.path(), Unit::Millimetre).unwrap(), [[10.0, 20.0, 3000.0]]);
    assert_refused(read_probes(file.path()), "--unit");
}

#[test]
fn signals_are_read_from_text_and_from_wav() {
    let tone = |t: f64| 0.5 * (std::f64::consts::TAU * 400.0 * t).sin().powi(3);
    let times = || (0..=100).map(|n| f64::from(n) / 16_000.0);
    let wav = |channels: u8, right: f64| {
        let frame =
            |t: f64| [1.0, right].map(|gain| ((32_768.0 * gain * tone(t)).round() as i16).to_le_bytes());
        let data = Vec::from_iter(times().flat_map(|t| frame(t)[..channels.into()].concat()));
        let [size, rate, bytes] =
            [data.len() as u32, 16_000, 32_000 * u32::from(channels)].map(u32::to_le_bytes);
        let format =
            [&[16, 0, 0, 0, 1, 0, channels, 0][..], &rate, &bytes, &[2 * channels, 0, 16, 0]].concat();
        [&b"RIFF"[..], &(data.len() as u32 + 36).to_le_bytes(), b"WAVEfmt ", &format, b"data", &size, &data]
            .concat()
    };
    let rows: String = times().map(|t| format!("{t};{}\n", tone(t)).replace('.', ",")).collect();
    for bytes in [wav(1, 0.0), wav(2, 1.0), format!("Zeit;Druck\n{rows}").into_bytes()] {
        let signal = Waveform::read(file(&bytes).path()).unwrap();
        assert!(
            [1.03e-3, 3.33e-3].iter().all(|&t| (signal.value(t) - tone(t)).abs() < 1e-4)
                && signal.value(0.01) == 0.0
        );
    }
    assert_refused(Waveform::read(file(&wav(2, -1.0)).path()), "channels that differ");
    assert_refused(Waveform::read(file(&wav(1, 0.0)[..100]).path()), "save it again");
    assert_refused(Waveform::read(file(b"0,0\n2,1\n1,0\n").path()), "sort the times");
}
