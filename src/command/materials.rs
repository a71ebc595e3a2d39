//! The materials file: walls by name, in TOML.

use super::outcome::Result;
use crate::bem::{Wall, text};
use std::collections::BTreeMap;
use std::path::Path;
use toml::{Table, Value};

const VERSION: i64 = 1;
/// Of air at 20 °C, in kg/m³.
const DENSITY: f64 = 1.204;
const OCTAVES: [f64; 6] = [125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0];

pub fn read(path: &Path, speed: f64) -> Result<BTreeMap<String, Wall>> {
    let parse = || -> Result<_> {
        let bytes = text::load(path, "it is no materials file")
            .map_err(|error| format!("cannot be read: {error}"))?;
        let mut file: Table = text::text_of(&bytes).replace("\r\n", "\n").replace('\r', "\n").parse()?;
        if file.remove("version").is_some_and(|version| version.as_integer() != Some(VERSION)) {
            return Err(format!("this release reads version {VERSION} only; upgrade parcq").into());
        }
        let density = file.remove("density").map_or(Ok(DENSITY), |value| number(&value))?;
        if !(1e-30..1e30).contains(&density) {
            return Err("the density must be a positive number".into());
        }
        let named = |(name, value): (String, Value)| match wall(&value, density * speed) {
            Ok(wall) => Ok((name, wall)),
            Err(error) => Err(format!("[{name}]: {error}").into()),
        };
        file.into_iter().map(named).collect()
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
                material.get("frequencies").map_or(Ok(OCTAVES.into()), |own| list(own, number))?;
            if frequencies.len() != shares.len() {
                return Err(
                    "give six coefficients, for the octaves from 125 to 4000, or as many frequencies".into(),
                );
            }
            Wall::absorption(&Vec::from_iter(frequencies.into_iter().zip(shares)))?
        }
        ["branches"] => Wall::branches(&list(&material["branches"], |own| branch(own, impedance))?)?,
        _ => {
            return Err(
                "a material is a table with either admittance, absorption (and frequencies), or branches"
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
