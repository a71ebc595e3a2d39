//! STL, text and binary.

use super::builder::Builder;
use super::cursor::Cursor;
use super::surface::MeshError;

const HEADER: usize = 84;
const RECORD: usize = 50;

fn declared_count(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(HEADER - 4..)?.first_chunk()?) as usize)
}

/// The only safe sign of a binary file, whose header may well begin with "solid".
pub(super) fn has_binary_size(bytes: &[u8]) -> bool {
    declared_count(bytes).is_some_and(|count| (bytes.len() - HEADER) as u64 == count as u64 * RECORD as u64)
}

pub(super) fn read_binary(bytes: &[u8], builder: &mut Builder) -> Result<(), MeshError> {
    let mut cursor = Cursor::new(bytes);
    cursor.binary = Some(false);
    cursor.raw::<{ HEADER - 4 }>("the header of a binary STL file")?;
    let (place, count) = (cursor.place(), u32::from_le_bytes(cursor.raw("the count of triangles")?) as usize);
    let room = cursor.remaining() / RECORD;
    if count != room {
        return Err(place.error(format!("the header announces {count} triangles and the file holds {room}; it is truncated, or is no binary STL file")));
    }
    for _ in 0..count {
        let place = cursor.place();
        let record = cursor.raw::<RECORD>("a triangle")?;
        let numbers = record.as_chunks::<4>().0;
        builder.add(
            &[1, 2, 3].map(|corner| {
                [0, 1, 2].map(|axis| f64::from(f32::from_le_bytes(numbers[3 * corner + axis])))
            }),
            place,
        )?;
    }
    Ok(())
}

pub(super) fn read_text(bytes: &[u8], builder: &mut Builder) -> Result<(), MeshError> {
    let mut cursor = Cursor::new(bytes);
    let (mut corners, mut open, mut facet) = (Vec::new(), false, cursor.place());
    while let Some(word) = cursor.word() {
        match &word.to_ascii_lowercase()[..] {
            keyword @ (b"solid" | b"endsolid") if corners.is_empty() => {
                open = keyword == b"solid";
                builder.label(Vec::from_iter(cursor.name().filter(|_| open)));
            }
            b"facet" if corners.is_empty() => {
                facet = cursor.place();
                cursor.expect("normal")?;
                (0..3).for_each(|_| _ = cursor.word());
            }
            b"vertex" => corners.push(cursor.point()?),
            b"endfacet" => builder.add(&std::mem::take(&mut corners), facet)?,
            b"outer" | b"loop" | b"endloop" => {}
            _ => {
                return Err(
                    cursor.unexpected("an STL keyword", Some(word).filter(|_| cursor.remaining() > 0))
                );
            }
        }
    }
    if open || !corners.is_empty() { Err(cursor.unexpected("endsolid", None)) } else { Ok(()) }
}
