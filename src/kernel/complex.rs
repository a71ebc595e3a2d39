//! A complex problem as a real one of twice the size, with real and imaginary parts interleaved.
//!
//! The real kernel acts on `x + iy` as `K(s)`, and on `x - iy` as `conj K(conj s)`.

use super::operator::Operator;
use super::value::{Form, Kind, Value};
use crate::error::{CallbackError, Result};
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;

const I: Complex64 = Complex64::I;

/// The real form, from `K(s)` and `K(conj s)`. `mirror` is absent if the kernel is real.
pub(super) fn real_form(value: Value, mirror: Option<Value>, dimension: usize) -> Result<Value> {
    let (value, mirror) = match (value, mirror) {
        (Value::Scalar(value), None) => return Ok(Value::Scalar(value)),
        (Value::Operator(value), Some(Value::Operator(mirror))) => {
            return Ok(Value::operator(RealForm { value, mirror: Some(mirror) }));
        }
        (Value::Operator(value), _) => return Ok(Value::operator(RealForm { value, mirror: None })),
        entries => entries,
    };
    let (rows, cols) = if let Value::Scalar(_) = value { (dimension, dimension) } else { value.shape() };
    let kind = if matches!(value, Value::Dense(_)) || rows == 1 { Kind::Dense } else { Kind::Sparse };
    Value::from_entries(Form { kind, rows: 2 * rows, cols: 2 * cols }, |add| {
        let mut add_block = |i: usize, j: usize, even: Complex64, odd: Option<Complex64>| {
            (0..2).for_each(|k| add(2 * i + k, 2 * j + k, even));
            if let Some(odd) = odd {
                add(2 * i + 1, 2 * j, odd);
                add(2 * i, 2 * j + 1, -odd);
            }
        };
        if let Some(mirror) = &mirror {
            value.for_each_entry(cols, |i, j, k| add_block(i, j, 0.5 * k, Some(-0.5 * I * k)));
            mirror.for_each_entry(cols, |i, j, k| add_block(i, j, 0.5 * k.conj(), Some(0.5 * I * k.conj())));
        } else {
            value.for_each_entry(cols, |i, j, k| add_block(i, j, k, None));
        }
    })
}

struct RealForm {
    value: Box<dyn Operator>,
    mirror: Option<Box<dyn Operator>>,
}

type Side = Result<Option<Mat<Complex64>>, CallbackError>;

impl RealForm {
    /// Runs `act` on `x + iy` and on the conjugate of `x - iy`, and interleaves the results.
    fn on_both_sides(
        &self,
        x: MatRef<'_, Complex64>,
        act: impl Fn(&dyn Operator, Mat<Complex64>) -> Side,
    ) -> Side {
        let side = |operator: &dyn Operator, sign: f64, conjugate: bool| -> Side {
            let flip = |z: Complex64| if conjugate { z.conj() } else { z };
            let input = Mat::from_fn(x.nrows() / 2, x.ncols(), |i, j| {
                flip(x[(2 * i, j)] + sign * I * x[(2 * i + 1, j)])
            });
            Ok(act(operator, input)?.map(|y| Mat::from_fn(y.nrows(), y.ncols(), |i, j| flip(y[(i, j)]))))
        };
        let plus = side(&*self.value, 1.0, false)?;
        let minus = side(self.mirror.as_deref().unwrap_or(&*self.value), -1.0, self.mirror.is_some())?;
        Ok(plus.zip(minus).map(|(plus, minus)| {
            Mat::from_fn(2 * plus.nrows(), plus.ncols(), |i, j| {
                match (i % 2, plus[(i / 2, j)], minus[(i / 2, j)]) {
                    (0, plus, minus) => 0.5 * (plus + minus),
                    (_, plus, minus) => -0.5 * I * (plus - minus),
                }
            })
        }))
    }
}

fn store(result: Option<Mat<Complex64>>, mut out: MatMut<'_, Complex64>) -> bool {
    result.map(|result| out.copy_from(result)).is_some()
}

impl Operator for RealForm {
    fn shape(&self) -> (usize, usize) {
        let (rows, cols) = self.value.shape();
        (2 * rows, 2 * cols)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let image = self.on_both_sides(x, |operator, x| {
            let mut y = Mat::zeros(operator.shape().0, x.ncols());
            operator.apply(x.as_ref(), y.as_mut()).map(|()| Some(y))
        });
        store(image?, y);
        Ok(())
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        let solved =
            self.on_both_sides(x.as_ref(), |operator, mut x| Ok(operator.solve(x.as_mut())?.then_some(x)));
        Ok(store(solved?, x))
    }

    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let result = self
            .on_both_sides(x.as_ref(), |operator, mut x| operator.precondition(x.as_mut()).map(|()| Some(x)));
        store(result?, x);
        Ok(())
    }

    fn frobenius_norm(&self) -> Option<f64> {
        Some(
            self.value.frobenius_norm()?.hypot(self.mirror.as_ref().unwrap_or(&self.value).frobenius_norm()?),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complex_constant_becomes_a_rotation() {
        let z = Complex64::new(2.0, 3.0);
        let Ok(Value::Dense(matrix)) = real_form(z.into(), Some(z.into()), 1) else { panic!() };
        assert_eq!(matrix, Mat::from_fn(2, 2, |i, j| Complex64::from([[2.0, -3.0], [3.0, 2.0]][i][j])));
    }
}
