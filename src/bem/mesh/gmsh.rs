//! Gmsh's MSH 2.2 and 4.1, text and binary.

use super::builder::Builder;
use super::cursor::Cursor;
use super::elements::{Elements, Shape, element_type};
use super::omitted::Inventory;
use super::surface::MeshError;
use std::collections::HashMap;

struct Reader<'a> {
    cursor: Cursor<'a>,
    version_4: bool,
    /// Bytes in a binary count or tag.
    size_bytes: usize,
    nodes: HashMap<u64, [f64; 3]>,
    elements: Elements,
    /// The names of the physical surfaces, and in MSH 4 the physical surfaces of each entity.
    names: HashMap<u64, String>,
    physicals: HashMap<u64, Vec<u64>>,
    inventory: Inventory,
}

pub(super) fn read(bytes: &[u8], builder: &mut Builder) -> Result<(), MeshError> {
    let mut reader = Reader {
        cursor: Cursor::new(bytes),
        version_4: false,
        size_bytes: 0,
        nodes: HashMap::new(),
        elements: Elements::default(),
        names: HashMap::new(),
        physicals: HashMap::new(),
        inventory: Inventory::default(),
    };
    while let Some(word) = reader.cursor.word() {
        let name = word
            .strip_prefix(b"$")
            .ok_or_else(|| reader.cursor.unexpected("a section such as $Nodes", Some(word)))?;
        let end = format!("$End{}", String::from_utf8_lossy(&name[..name.len().min(40)]));
        match name {
            b"MeshFormat" => reader.format()?,
            b"Nodes" | b"ParametricNodes" | b"Elements" if reader.size_bytes == 0 => {
                return Err(reader.cursor.unexpected("$MeshFormat", Some(word)));
            }
            b"Nodes" if reader.version_4 => reader.node_blocks()?,
            b"Nodes" | b"ParametricNodes" => reader.node_list(name != b"Nodes")?,
            b"Elements" if reader.version_4 => reader.element_blocks()?,
            b"Elements" => reader.element_list()?,
            _ => {
                reader.look_for_groups(name);
                while !reader
                    .cursor
                    .word()
                    .ok_or_else(|| reader.cursor.unexpected(&end, None))?
                    .ends_with(end.as_bytes())
                {}
                continue;
            }
        }
        reader.cursor.expect(&end)?;
    }
    let faces = Vec::from_iter(reader.elements.surface());
    if reader.version_4 {
        reader.inventory.check_entities()?;
    } else {
        reader.inventory.check_traces(faces.iter().map(|((tags, _), _)| &tags[..]), reader.nodes.len())?;
    }
    for ((tags, place), owners) in faces {
        let of_entity = |entity: &u64| reader.physicals.get(entity).cloned().unwrap_or_default();
        let groups = if reader.version_4 { owners.iter().flat_map(of_entity).collect() } else { owners };
        let name = |group: &u64| reader.names.get(group).cloned().unwrap_or_else(|| group.to_string());
        builder.label(groups.iter().filter(|&&group| group != 0).map(name).collect());
        let corner = |tag: &u64| {
            reader.nodes.get(tag).copied().ok_or_else(|| {
                place.error(format!("the element uses node {tag}, which the file does not define"))
            })
        };
        builder.add(&tags.iter().map(corner).collect::<Result<Vec<_>, _>>()?, place)?;
    }
    Ok(())
}

impl Reader<'_> {
    fn format(&mut self) -> Result<(), MeshError> {
        let cursor = &mut self.cursor;
        let version: f64 = cursor.text("the version")?;
        let (binary, size): (u8, usize) =
            (cursor.text("0 for text or 1 for binary")?, cursor.text("the size of a number")?);
        self.version_4 = version == 4.1;
        if !self.version_4 && !(2.0..3.0).contains(&version) {
            return Err(cursor
                .place()
                .error(format!("MSH {version} cannot be read; save the mesh as version 4.1 or 2.2")));
        } else if binary > 1 || !(size == 8 || (size == 4 && (self.version_4 || binary == 0))) {
            return Err(cursor.place().error(format!(
                "the file type {binary} with numbers of {size} bytes is unknown; save the mesh again"
            )));
        }
        self.size_bytes = if self.version_4 { size } else { 4 };
        if binary == 1 {
            cursor.binary = Some(false);
            cursor.enter_binary();
            match cursor.raw("the byte-order mark")? {
                [1, 0, 0, 0] => {}
                [0, 0, 0, 1] => cursor.binary = Some(true),
                other => return Err(cursor.unexpected("the binary number 1", Some(&other))),
            }
        }
        Ok(())
    }

    /// Reads ahead in the `section` that begins here. The surface does not depend on it, so faults only warn.
    fn look_for_groups(&mut self, section: &[u8]) {
        let start = self.cursor.clone();
        let outcome = match section {
            b"PhysicalNames" => self.physical_names(),
            b"Entities" | b"PartitionedEntities" if self.version_4 => self.entities(section != b"Entities"),
            _ => Ok(()),
        };
        if let Err(error) = outcome {
            log::warn!("some physical groups are left out, because of {error}");
        }
        self.cursor = start;
    }

    fn physical_names(&mut self) -> Result<(), MeshError> {
        for _ in 0..self.cursor.text::<u32>("the count of names")? {
            let (dimension, group): (u8, _) =
                (self.cursor.text("a dimension")?, self.cursor.text("a group")?);
            self.inventory.names_volume |= dimension == 3;
            self.names.extend(self.cursor.name().filter(|_| dimension == 2).map(|name| (group, name)));
        }
        Ok(())
    }

    fn ints(&mut self, things: &str) -> Result<Vec<u64>, MeshError> {
        (0..self.count(things)?).map(|_| self.int(things)).collect()
    }

    /// Without the minus signs that reverse an entity.
    fn tags(&mut self, things: &str) -> Result<Vec<u64>, MeshError> {
        Ok(self.ints(things)?.into_iter().map(|tag| (tag as i32).unsigned_abs().into()).collect())
    }

    fn entities(&mut self, partitioned: bool) -> Result<(), MeshError> {
        self.cursor.enter_binary();
        if partitioned {
            self.size("the count of partitions")?;
            (0..2 * self.count("ghost entities")?).try_for_each(|_| self.int("a ghost entity").map(drop))?;
        }
        let counts = (0..4).map(|_| self.count("entities")).collect::<Result<Vec<_>, _>>()?;
        for dimension in
            (0..4).flat_map(|dimension| std::iter::repeat_n(dimension, counts[dimension as usize]))
        {
            let entity = (dimension, self.int("an entity")?);
            let mut parent = entity;
            if partitioned {
                parent = (self.int("a dimension")?, self.int("an entity")?);
                self.ints("partitions")?;
                self.inventory.parents.insert(entity, parent);
            }
            (0..if dimension == 0 { 3 } else { 6 }).try_for_each(|_| self.cursor.real().map(drop))?;
            let groups = self.tags("groups")?;
            let boundary = if dimension > 0 { self.tags("bounding entities")? } else { Vec::new() };
            if !partitioned {
                self.inventory.entities.insert(entity, (!groups.is_empty(), boundary));
            }
            self.physicals.extend((dimension == 2 && parent.0 == 2).then_some((entity.1, groups)));
        }
        Ok(())
    }

    /// An `int` of the format. Tags of partitions may be negative, and only their identity matters.
    fn int(&mut self, wanted: &str) -> Result<u64, MeshError> {
        match self.cursor.binary {
            Some(_) => self.cursor.raw(wanted).map(|bytes| u32::from_le_bytes(bytes).into()),
            None => self.cursor.text::<i64>(wanted).map(i64::cast_unsigned),
        }
    }

    /// A `size_t` of the format.
    fn size(&mut self, wanted: &str) -> Result<u64, MeshError> {
        match (self.cursor.binary, self.size_bytes) {
            (Some(_), 8) => self.cursor.raw(wanted).map(u64::from_le_bytes),
            (Some(_), _) => self.int(wanted),
            (None, _) => self.cursor.text(wanted),
        }
    }

    /// Refuses a count that the rest of the file has no room for.
    fn plausible(&self, count: u64, things: &str) -> Result<usize, MeshError> {
        let cause = || {
            format!(
                "{count} {things} are announced, more than the file has room for; it is truncated or corrupt"
            )
        };
        usize::try_from(count)
            .ok()
            .filter(|&count| count <= self.cursor.remaining() / 2)
            .ok_or_else(|| self.cursor.place().error(cause()))
    }

    fn count(&mut self, things: &str) -> Result<usize, MeshError> {
        let count = self.size(&format!("the count of {things}"))?;
        self.plausible(count, things)
    }

    fn add_node(&mut self, tag: u64) -> Result<(), MeshError> {
        let point = self.cursor.point()?;
        match self.nodes.insert(tag, point) {
            Some(earlier) if earlier != point => {
                Err(self.cursor.place().error(format!("node {tag} is defined twice, at different places")))
            }
            _ => Ok(()),
        }
    }

    /// The count that opens a section of MSH 2, which is text even in a binary file.
    fn list_header(&mut self, things: &str) -> Result<usize, MeshError> {
        let count = self.cursor.text(&format!("the count of {things}"))?;
        self.cursor.enter_binary();
        self.plausible(count, things)
    }

    fn node_list(&mut self, parametric: bool) -> Result<(), MeshError> {
        for _ in 0..self.list_header("nodes")? {
            let tag = self.size("a node's number")?;
            self.add_node(tag)?;
            if parametric {
                let (dimension, _) = (self.int("a node's dimension")?, self.int("a node's entity")?);
                // Nodes on curves and surfaces have that many parameters; those in volumes have none.
                (0..dimension % 3).try_for_each(|_| self.cursor.real().map(drop))?;
            }
        }
        Ok(())
    }

    /// Runs `block` on each block of a section of MSH 4, with its dimension, entity and type, and its count.
    fn blocks(
        &mut self,
        things: &str,
        block: impl Fn(&mut Self, (u64, u64, u64), usize) -> Result<(), MeshError>,
    ) -> Result<(), MeshError> {
        self.cursor.enter_binary();
        let (blocks, announced, header) = (self.count("blocks")?, self.count(things)?, self.cursor.place());
        (0..2).try_for_each(|_| self.size("the range of numbers").map(drop))?;
        let mut found = 0;
        for _ in 0..blocks {
            let header_of_block = (
                self.int("a block's dimension")?,
                self.int("a block's entity")?,
                self.int("a block's type")?,
            );
            let count = self.count(things)?;
            block(self, header_of_block, count)?;
            found += count;
        }
        if found == announced {
            Ok(())
        } else {
            Err(header
                .error(format!("{announced} {things} are announced and {found} follow; the file is corrupt")))
        }
    }

    fn node_blocks(&mut self) -> Result<(), MeshError> {
        self.blocks("nodes", |reader, (dimension, entity, parametric), count| {
            reader.inventory.with_nodes.insert((dimension, entity));
            for tag in (0..count).map(|_| reader.size("a node's number")).collect::<Result<Vec<_>, _>>()? {
                reader.add_node(tag)?;
                (0..if parametric == 0 { 0 } else { dimension.min(3) })
                    .try_for_each(|_| reader.cursor.real().map(drop))?;
            }
            Ok(())
        })
    }

    fn element_blocks(&mut self) -> Result<(), MeshError> {
        self.blocks("elements", |reader, (dimension, entity, kind), count| {
            reader.inventory.with_elements.extend((count > 0).then_some((dimension, entity)));
            (0..count).try_for_each(|_| {
                reader.size("an element's number").and_then(|_| reader.element(kind, Some(entity))).map(drop)
            })
        })
    }

    fn element_list(&mut self) -> Result<(), MeshError> {
        let mut left = self.list_header("elements")?;
        while left > 0 {
            // Binary files give the type and the count of tags once for a run of elements.
            let run = match self.cursor.binary {
                Some(_) => Some([
                    self.int("an element type")?,
                    self.int("a count of elements")?,
                    self.int("a count of tags")?,
                ]),
                None => None,
            };
            let count = self.plausible(run.map_or(1, |[_, count, _]| count), "elements")?;
            left = left
                .checked_sub(count)
                .ok_or_else(|| self.cursor.place().error("more elements follow than were announced"))?;
            for _ in 0..count {
                self.size("an element's number")?;
                let (kind, tags) = match run {
                    Some([kind, _, tags]) => (kind, tags),
                    None => (self.int("an element type")?, self.int("a count of tags")?),
                };
                let tags = (0..self.plausible(tags, "tags")?)
                    .map(|_| self.int("a tag"))
                    .collect::<Result<Vec<_>, _>>()?;
                let (shape, nodes) = self.element(kind, tags.first().copied())?;
                self.inventory.note(shape, &tags, &nodes);
            }
        }
        Ok(())
    }

    /// Gives its shape and its nodes.
    fn element(&mut self, kind: u64, owner: Option<u64>) -> Result<(Shape, Vec<u64>), MeshError> {
        let place = self.cursor.place();
        let unknown =
            || place.error(format!("element type {kind} is not one of Gmsh's; the file is corrupt"));
        let (shape, nodes) = element_type(kind).ok_or_else(unknown)?;
        let (count, each) = if nodes == 0 { (self.count("nodes")?, shape.corners()) } else { (nodes, nodes) };
        let tags = (0..count).map(|_| self.size("a node's number")).collect::<Result<Vec<_>, _>>()?;
        tags.chunks_exact(each)
            .for_each(|tags| self.elements.add(shape, &tags[..shape.corners()], owner, place));
        Ok((shape, tags))
    }
}
