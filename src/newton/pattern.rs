//! Where a Jacobian has entries, and groups of columns that share no row. One difference gives all entries of a group.

use std::cell::OnceCell;

type Place = (usize, usize);

pub(crate) struct Pattern {
    /// Rows and columns, sorted and without repeats.
    places: Vec<Place>,
    colours: OnceCell<Vec<Colour>>,
}

#[derive(Clone, Default)]
pub(crate) struct Colour {
    pub columns: Vec<usize>,
    pub places: Vec<Place>,
}

impl Pattern {
    pub fn new(mut places: Vec<Place>) -> Self {
        places.sort_unstable();
        places.dedup();
        Self { places, colours: OnceCell::new() }
    }

    /// For a matrix of this `dimension`, unless a place lies outside it.
    pub(crate) fn colours(&self, dimension: usize) -> Result<&[Colour], Place> {
        let outside = self.places.iter().find(|&&(i, j)| i.max(j) >= dimension);
        outside
            .map_or_else(|| Ok(&self.colours.get_or_init(|| self.colour(dimension))[..]), |&place| Err(place))
    }

    /// Each column in turn takes the first colour that none of its rows has yet.
    fn colour(&self, dimension: usize) -> Vec<Colour> {
        let mut by_columns = self.places.clone();
        by_columns.sort_by_key(|&(_, j)| j);
        let (mut colours, mut of_rows) = (Vec::<Colour>::new(), vec![Vec::new(); dimension]);
        // For each colour, the latest column that cannot have it.
        let mut barred = vec![usize::MAX; dimension];
        for places in by_columns.chunk_by(|a, b| a.1 == b.1) {
            let column = places[0].1;
            places.iter().flat_map(|&(i, _)| &of_rows[i]).for_each(|&taken: &usize| barred[taken] = column);
            let free = barred.iter().take_while(|&&other| other == column).count();
            places.iter().for_each(|&(i, _)| of_rows[i].push(free));
            colours.resize(colours.len().max(free + 1), Colour::default());
            colours[free].columns.push(column);
            colours[free].places.extend(places);
        }
        colours
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tridiagonal_matrix_takes_three_colours() {
        let band = (0..20usize).flat_map(|i| (i.saturating_sub(1)..20.min(i + 2)).map(move |j| (i, j)));
        let pattern = Pattern::new(band.collect());
        let columns =
            Vec::from_iter(pattern.colours(20).unwrap().iter().map(|colour| colour.columns.clone()));
        assert_eq!(columns, [0, 1, 2].map(|first| Vec::from_iter((first..20).step_by(3))));
        assert!(pattern.colours(19).is_err());
    }
}
