//! PLY, text and binary: vertices, faces and strips of triangles. Everything else is passed over.
//!
//! `ply-rs-bw` parses the header and the binary records. It refuses much that programs write as text, such as `.5`, `nan`
//! and blank lines, so those numbers are read as words, like those of the other formats.

use super::builder::{Builder, Place};
use super::cursor::Cursor;
use super::surface::MeshError;
use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{DefaultElement, ElementDef, Encoding, Header, Property, PropertyType};

/// The elements and properties that are read.
const NAMES: [&str; 8] = ["vertex", "face", "tristrips", "x", "y", "z", "vertex_indices", "vertex_index"];
/// Ends the name of a property with integers of 64 bits. The library has no such type, and reads their bits as doubles.
const WIDE: &str = "-wide";

pub(super) fn read(bytes: &[u8], builder: &mut Builder) -> Result<(), MeshError> {
    let mut cursor = Cursor::new(bytes);
    let Header { encoding, elements, .. } = header(&mut cursor)?;
    cursor.binary = (encoding != Encoding::Ascii).then_some(encoding == Encoding::BinaryBigEndian);
    cursor.enter_binary();
    let mut binary = &bytes[bytes.len() - cursor.remaining()..];
    let (mut vertices, mut faces) = (Vec::new(), Vec::new());
    for element in elements.values().filter(|element| !element.properties.is_empty()) {
        let find = |wanted: &[&str]| element.properties.keys().position(|name| wanted.contains(&stem(name)));
        let axes = ["x", "y", "z"].map(|axis| find(&[axis]));
        let corners = find(&["vertex_indices", "vertex_index"]);
        for _ in 0..element.count {
            let (mut record, place) = if encoding == Encoding::Ascii {
                (text_record(&mut cursor, element)?, cursor.place())
            } else {
                let place = Place::Byte(bytes.len() - binary.len());
                (binary_record(&mut binary, element, encoding).map_err(|cause| place.error(cause))?, place)
            };
            match (stem(&element.name), corners) {
                ("vertex", _) => {
                    let coordinate = |axis: Option<usize>| record[axis?].first().copied();
                    let [Some(x), Some(y), Some(z)] = axes.map(coordinate) else {
                        return Err(place.error("a vertex needs the properties x, y and z"));
                    };
                    vertices.push([x, y, z]);
                }
                ("face", Some(list)) => faces.push((record.swap_remove(list), place)),
                ("tristrips", Some(list)) => {
                    let triangles =
                        record[list].split(|&index| index == -1.0).flat_map(|strip| strip.windows(3));
                    faces.extend(triangles.map(|corners| (corners.to_vec(), place)));
                }
                _ => {}
            }
        }
    }
    if faces.is_empty() {
        return Err(MeshError(
            "it holds points and no faces; reconstruct a surface from them, as MeshLab can".into(),
        ));
    }
    for (indices, place) in faces {
        let corner = |&index: &f64| {
            let vertex = vertices.get(index as usize).filter(|_| index >= 0.0 && index.fract() == 0.0);
            vertex.copied().ok_or_else(|| place.error(format!("there is no vertex {index}")))
        };
        builder.add(&indices.iter().map(corner).collect::<Result<Vec<_>, _>>()?, place)?;
    }
    Ok(())
}

/// Hands the library the lines that matter, with plain spacing, and with names that are unique and in its alphabet.
fn header(cursor: &mut Cursor<'_>) -> Result<Header, MeshError> {
    let (parser, mut lines) = (Parser::<DefaultElement>::new(), String::new());
    for number in 0.. {
        let keyword = cursor.word().ok_or_else(|| cursor.unexpected("end_header", None))?;
        if keyword == b"end_header" {
            break;
        }
        let mut words = std::iter::from_fn(|| cursor.word_on_line().map(String::from_utf8_lossy));
        let mut next = || words.next().unwrap_or_default();
        let unique = |name: &str| {
            format!(
                "{}-{number}",
                NAMES.iter().find(|known| name.eq_ignore_ascii_case(known)).unwrap_or(&"other")
            )
        };
        let line = match keyword {
            b"format" => format!("format {} 1.0\n", next()),
            b"element" => format!("element {} {}\n", unique(&next()), next()),
            b"property" => {
                let first = next();
                let (list, item) = match &*first {
                    "list" => (format!("list {} ", known_type(&next())), next()),
                    _ => (String::new(), first),
                };
                let width = if known_type(&item) == item { "" } else { WIDE };
                format!("property {list}{} {}{width}\n", known_type(&item), unique(&next()))
            }
            _ => String::new(),
        };
        if !line.is_empty() && parser.read_header_line(&line).is_err() {
            let keyword = String::from_utf8_lossy(keyword);
            return Err(cursor
                .place()
                .error(format!("this {keyword} has a type or a count that PLY does not allow")));
        }
        lines += &line;
        cursor.skip_line();
    }
    let format = if lines.contains("format ") { "" } else { "format ascii 1.0\n" };
    parser.read_header(&mut Reader::new(format!("ply\n{format}{lines}end_header\n").as_bytes())).map_err(
        |_| {
            cursor
                .place()
                .error("the header needs one format, and an element before its properties; export it again")
        },
    )
}

fn known_type(name: &str) -> &str {
    if matches!(name, "int64" | "uint64") { "double" } else { name }
}

/// A name without what made it unique.
fn stem(name: &str) -> &str {
    name.split_once('-').map_or(name, |(stem, _)| stem)
}

/// The numbers of each property.
fn text_record(cursor: &mut Cursor<'_>, element: &ElementDef) -> Result<Vec<Vec<f64>>, MeshError> {
    let numbers = |kind: &PropertyType| {
        let length: f64 = if let PropertyType::List(..) = kind { cursor.text("a number")? } else { 1.0 };
        (0..length as usize).map(|_| cursor.text("a number")).collect()
    };
    element.properties.values().map(|property| &property.data_type).map(numbers).collect()
}

fn binary_record(bytes: &mut &[u8], element: &ElementDef, order: Encoding) -> Result<Vec<Vec<f64>>, String> {
    fn all<T: Into<f64>>(list: Vec<T>) -> Vec<f64> {
        list.into_iter().map(Into::into).collect()
    }
    let parser = Parser::<DefaultElement>::new();
    let record = match order {
        Encoding::BinaryBigEndian => parser.read_big_endian_element(bytes, element),
        _ => parser.read_little_endian_element(bytes, element),
    };
    let record = record.map_err(|error| match error.kind() {
        std::io::ErrorKind::UnexpectedEof => {
            "the file ends inside this record; it is truncated or corrupt".into()
        }
        _ => error.to_string(),
    })?;
    let numbers = |(name, property): (String, Property)| {
        let number = |x: f64| if name.ends_with(WIDE) { x.to_bits() as i64 as f64 } else { x };
        match property {
            Property::Double(x) => vec![number(x)],
            Property::Int(x) => vec![x.into()],
            Property::UInt(x) => vec![x.into()],
            Property::ListDouble(list) => list.into_iter().map(number).collect(),
            Property::ListFloat(list) => all(list),
            Property::ListInt(list) => all(list),
            Property::ListUInt(list) => all(list),
            Property::ListShort(list) => all(list),
            Property::ListUShort(list) => all(list),
            Property::ListChar(list) => all(list),
            Property::ListUChar(list) => all(list),
            // Single precision holds the other scalars exactly.
            short => all(Vec::from_iter(short.to_f32_lossy())),
        }
    };
    Ok(record.into_iter().map(numbers).collect())
}

#[cfg(test)]
mod tests {
    use crate::bem::Mesh;

    const CORNERS: [f32; 9] = [0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 0.0, 2.0, 0.0];

    fn binary(faces: &str, list: &[u8]) -> Vec<u8> {
        let vertices = "element vertex 3\nproperty float X\nproperty float Y\nproperty float Z";
        let header = format!("ply\nformat binary_little_endian 1.0\n{vertices}\n{faces}\nend_header\n");
        [header.as_bytes(), &CORNERS.map(f32::to_le_bytes).concat(), list].concat()
    }

    #[test]
    fn what_the_library_would_refuse_is_read() {
        let text = b"PLY\nformat ascii 1\nmade by Andr\xe9\n\n element vertex 3\nproperty float x\nproperty float y\n\
                     property float z\nproperty float n.x\nproperty float n.x\nelement face 1\n\
                     property list uchar int64 vertex_indices\nend_header\n0 0 0 nan 1\n\n3. 0 0 1 1 0 2 0\n.5 1\n3 0 1 2";
        let wide = [&[3][..], &[0, 1, 2].map(i64::to_le_bytes).concat()].concat();
        for file in [text.to_vec(), binary("element face 1\nproperty list uchar int64 vertex_indices", &wide)]
        {
            assert_eq!(Mesh::parse(&file).unwrap().areas(), [3.0]);
        }
    }

    #[test]
    fn counts_that_the_file_has_no_room_for_end_at_once() {
        let refusal = |faces: &str| Mesh::parse(&binary(faces, &[0xff; 4])).unwrap_err().to_string();
        assert!(refusal("element face 1\nproperty list uint double vertex_indices").contains("truncated"));
        assert!(refusal("element face 9999999999999999\nproperty uchar red").contains("truncated"));
        assert!(refusal("element face 9999999999999999").contains("no faces"));
        assert!(refusal("element face -1").contains("line 7"));
    }
}
