//! The walls of a command line, and its materials file: walls by name, in TOML.

use super::arguments::Scatter;
use super::outcome::Result;
use crate::Complex64;
use crate::bem::{DENSITY_OF_AIR, LONGEST_CROSSING, Scattering, Unit, Wall, text};
use std::path::Path;
use toml::{Table, Value};

const VERSION: i64 = 1;
const OCTAVES: [f64; 6] = [125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0];

struct Material {
    name: String,
    wall: Wall,
    /// Whether it needs SI units, which the run does not seem to have.
    lacks_units: bool,
}

/// First the materials that have the name of a group, in the file's order, and then each `--wall`.
pub fn with_walls(arguments: &Scatter, mut problem: Scattering) -> Result<Scattering> {
    let materials =
        arguments.materials.as_ref().map_or(Ok(Vec::new()), |path| read(path, arguments.unit, &problem))?;
    let names = Vec::from_iter(materials.iter().map(|material| format!("{:?}", material.name))).join(", ");
    let in_any_case = |name: &str| {
        materials.iter().rposition(|material| material.name.to_lowercase() == name.to_lowercase())
    };
    let find = |name: &str| {
        materials.iter().position(|material| material.name == name).or_else(|| in_any_case(name))
    };
    let mut of_groups =
        Vec::from_iter(problem.mesh().groups().keys().filter_map(|group| Some((find(group)?, group))));
    of_groups.sort();
    let of_groups =
        of_groups.into_iter().map(|(index, group)| (Some(group.clone()), materials[index].name.clone()));
    let walls = Vec::from_iter(of_groups.chain(arguments.wall.clone()));
    if arguments.materials.is_some()
        && walls.iter().all(|(_, name)| name.split('/').chain([&**name]).all(|name| find(name).is_none()))
    {
        return Err(format!(
            "none of the materials ({names}) is used; name one after a group, or as in --wall GROUP=MATERIAL"
        )
        .into());
    } else if walls.iter().filter(|(group, _)| group.is_none()).count() > 1 {
        return Err("two walls are given for the whole surface; name a group for each but one, as in --wall GROUP=hard".into());
    }
    let named = |name: &str| match find(name).map(|index| &materials[index]) {
        Some(Material { lacks_units: true, .. }) => Err(format!(
            "the numbers of {name:?} are in SI units, but the speed, the density and the size of the mesh do not seem to \
             be; say what the mesh is in, as in --unit mm, and give any --speed in m/s"
        )),
        Some(material) => Ok(material.wall.clone()),
        None if names.is_empty() => name.parse::<Wall>().map_err(|error| error.to_string()),
        None => name.parse::<Wall>().map_err(|error| format!("{error}; the materials are {names}")),
    };
    for (group, name) in walls {
        let wall = match name.split_once('/').filter(|(_, back)| find(&name).is_none() && !back.contains('/'))
        {
            Some((front, back)) => Wall::two_sided(named(front)?, named(back)?),
            None => named(&name)?,
        };
        problem = match group {
            Some(group) => problem.wall_on(&group, wall),
            None => problem.wall(wall),
        }?;
    }
    Ok(problem)
}

/// Whether `ρc²` in pascals is that of a gas at about one atmosphere, or of a liquid. In another unit of length it is
/// at least ten times as large.
fn is_a_fluid_in_si(density: f64, speed: f64) -> bool {
    let moduli = if density < 100.0 { 5e4..3e5 } else { 4e8..6e9 };
    moduli.contains(&(density * speed * speed))
}

fn read(path: &Path, unit: Option<Unit>, problem: &Scattering) -> Result<Vec<Material>> {
    let speed = problem.speed() * unit.map_or(1.0, Unit::metres);
    let parse = || -> Result<_> {
        let bytes = text::load(path, "it is no materials file")
            .map_err(|error| format!("cannot be read: {error}"))?;
        let file: Table = text::text_of(&bytes).replace("\r\n", "\n").replace('\r', "\n").parse()?;
        if file.get("version").is_some_and(|version| version.as_integer() != Some(VERSION)) {
            return Err(format!("this release reads version {VERSION} only; upgrade parcq").into());
        }
        let density = file.get("density").map_or(Ok(DENSITY_OF_AIR), number)?;
        if !(1e-30..1e30).contains(&density) {
            return Err("the density must be a positive number".into());
        }
        let is_in_si = unit.is_some()
            || (is_a_fluid_in_si(density, speed) && problem.mesh().diameter() / speed < LONGEST_CROSSING);
        let named = |(name, value): (String, Value)| match wall(&value, density * speed) {
            Ok(wall) => Ok(Material {
                name,
                wall,
                lacks_units: ["branches", "impedance"].iter().any(|key| value.get(key).is_some())
                    && !is_in_si,
            }),
            Err(error) => Err(format!("[{name}]: {error}").into()),
        };
        file.into_iter().filter(|(name, _)| name != "version" && name != "density").map(named).collect()
    };
    parse().map_err(|error| format!("{}: {error}", path.display()).into())
}

/// `impedance` is the fluid's `ρc`.
fn wall(material: &Value, impedance: f64) -> Result<Wall> {
    let mut keys =
        Vec::from_iter(material.as_table().into_iter().flat_map(|table| table.keys().map(String::as_str)));
    keys.sort_unstable();
    Ok(match keys[..] {
        ["admittance"] => Wall::admittance(number(&material["admittance"])?)?,
        ["absorption"] | ["absorption", "frequencies"] => {
            let shares = list(&material["absorption"], number)?;
            let frequencies =
                material.get("frequencies").map_or(Ok(OCTAVES.into()), |given| list(given, number))?;
            if frequencies.len() != shares.len() {
                return Err(
                    "give six coefficients, for the octaves from 125 to 4000, or as many frequencies".into(),
                );
            }
            Wall::absorption(&Vec::from_iter(frequencies.into_iter().zip(shares)))?
        }
        ["frequencies", "impedance"] => {
            let form = "give an impedance [resistance, reactance] for each of the frequencies";
            let pair = |given: &Value| match list(given, number).as_deref() {
                Ok(&[resistance, reactance]) => Ok(Complex64::new(resistance, reactance) / impedance),
                _ => Err(form.into()),
            };
            let (frequencies, impedances) =
                (list(&material["frequencies"], number)?, list(&material["impedance"], pair)?);
            if frequencies.len() != impedances.len() {
                return Err(form.into());
            }
            Wall::impedance(&Vec::from_iter(frequencies.into_iter().zip(impedances)))?
        }
        ["flow_resistivity", "thickness"] => {
            Wall::miki(number(&material["flow_resistivity"])?, number(&material["thickness"])?)?
        }
        ["branches"] => Wall::branches(&list(&material["branches"], |given| branch(given, impedance))?)?,
        _ => {
            return Err(
                "a material is a table with either admittance, absorption (and frequencies), impedance and frequencies, \
                 flow_resistivity and thickness, or branches"
                    .into(),
            );
        }
    })
}

fn branch(value: &Value, impedance: f64) -> Result<[f64; 3]> {
    let form = "a branch is { mass = …, resistance = …, stiffness = … }, of which any may be left out";
    let mut branch = [0.0; 3];
    for (key, value) in value.as_table().ok_or(form)? {
        let place = ["mass", "resistance", "stiffness"].iter().position(|name| name == key).ok_or(form)?;
        branch[place] = number(value)? / impedance;
    }
    Ok(branch)
}

fn number(value: &Value) -> Result<f64> {
    let number = value.as_float().or(value.as_integer().map(|whole| whole as f64));
    number.ok_or_else(|| format!("expected a number, found a {}", value.type_str()).into())
}

fn list<T>(value: &Value, item: impl Fn(&Value) -> Result<T>) -> Result<Vec<T>> {
    value
        .as_array()
        .ok_or_else(|| format!("expected a list, found a {}", value.type_str()))?
        .iter()
        .map(item)
        .collect()
}
