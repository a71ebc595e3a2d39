//! Wavefront OBJ: vertices, faces and their names. Everything else is passed over.

use super::builder::Builder;
use super::cursor::Cursor;
use super::surface::MeshError;
use crate::bem::text::text_of;

pub(super) fn read(bytes: &[u8], builder: &mut Builder) -> Result<(), MeshError> {
    let mut cursor = Cursor::new(bytes);
    let (mut vertices, mut faces) = (Vec::new(), Vec::new());
    // The present groups, object and material, and each set of names that faces have had.
    let (mut names, mut labels): ([Vec<String>; 3], Vec<Vec<String>>) = Default::default();
    while let Some(keyword) = cursor.word() {
        let place = cursor.place();
        match keyword {
            b"v" => {
                let words = arguments(&mut cursor);
                let coordinate = |k: usize| {
                    words.get(k).map_or_else(
                        || Err(place.error("a vertex needs three coordinates")),
                        |word| cursor.parse::<f64>(Some(word), "a coordinate"),
                    )
                };
                let vertex = [coordinate(0)?, coordinate(1)?, coordinate(2)?];
                if !vertex.iter().all(|x| x.is_finite()) {
                    return Err(place.error("a coordinate is NaN or infinite; export the mesh again"));
                }
                vertices.push(vertex);
            }
            b"f" => {
                let words = arguments(&mut cursor);
                let numbers = words.iter().map(|word| {
                    cursor.parse::<i64>(word.split(|&byte| byte == b'/').next(), "a vertex number")
                });
                labels.extend(Some(names.concat()).filter(|label| labels.last() != Some(label)));
                let numbers = numbers.collect::<Result<Vec<_>, _>>()?;
                faces.push((numbers, vertices.len() as i64, labels.len() - 1, place));
            }
            b"g" => names[0] = arguments(&mut cursor).into_iter().map(|name| text_of(name).into()).collect(),
            b"o" => names[1] = Vec::from_iter(cursor.name()),
            b"usemtl" => names[2] = Vec::from_iter(cursor.name()),
            _ => {}
        }
        cursor.skip_line();
    }
    if vertices.is_empty() && faces.is_empty() {
        return Err(MeshError(
            "it is empty, or is not a Gmsh, STL or OBJ mesh, nor PLY; save it in one of those formats".into(),
        ));
    }
    for (numbers, known, label, place) in faces {
        builder.label(labels[label].clone());
        // Negative numbers count back from the last vertex before the face.
        let corner = |&number: &i64| {
            let index = usize::try_from(if number < 0 { known + number } else { number - 1 }).ok();
            index
                .and_then(|index| vertices.get(index).copied())
                .ok_or_else(|| place.error(format!("there is no vertex {number}")))
        };
        builder.add(&numbers.iter().map(corner).collect::<Result<Vec<_>, _>>()?, place)?;
    }
    Ok(())
}

/// The words up to a comment or the end of the line, which a backslash continues.
fn arguments<'a>(cursor: &mut Cursor<'a>) -> Vec<&'a [u8]> {
    let mut words = Vec::new();
    while let Some(word) = cursor.word_on_line().filter(|word| word[0] != b'#') {
        words.extend(if word == b"\\" { cursor.word() } else { Some(word) });
    }
    words
}
