//! A complex problem as a real one of twice the size, with real and imaginary parts interleaved.
//!
//! The real kernel acts on `x + iy` as `K(s)`, and on `x - iy` as `conj K(conj s)`.

use super::operator::Operator;
use super::value::{Form, Kind, Value};
use crate::error::Result;
use faer::Mat;
use num_complex::Complex64;

const I: Complex64 = Complex64::I;

/// The real form, from `K(s)` and `K(conj s)`. `mirror` is absent if the kernel is real.
pub(super) fn real_form(value: Value, mirror: Option<Value>, dimension: usize) -> Result<Value> {
    let (value, mirror) = match (value, mirror) {
        (Value::Scalar(value), None) => return Ok(Value::Scalar(value)),
        (Value::Operator(value), Some(Value::Operator(mirror))) => {
            return Ok(of_operator(value, Some(mirror)));
        }
        (Value::Operator(value), _) => return Ok(of_operator(value, None)),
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

/// Acts on `x + iy` and on the conjugate of `x - iy`, and interleaves the results.
fn of_operator(value: Box<dyn Operator>, mirror: Option<Box<dyn Operator>>) -> Value {
    let ((rows, cols), norms) =
        (value.shape(), value.frobenius_norm().zip(mirror.as_ref().unwrap_or(&value).frobenius_norm()));
    Value::composed((2 * rows, 2 * cols), norms.map(|(a, b)| a.hypot(b)), move |action, x| {
        let flip = |z: Complex64| if mirror.is_some() { z.conj() } else { z };
        let plus = Mat::from_fn(cols, x.ncols(), |i, j| x[(2 * i, j)] + I * x[(2 * i + 1, j)]);
        let minus = Mat::from_fn(cols, x.ncols(), |i, j| flip(x[(2 * i, j)] - I * x[(2 * i + 1, j)]));
        let plus = action.of(&*value, plus.as_ref())?;
        let minus = action.of(mirror.as_deref().unwrap_or(&*value), minus.as_ref())?;
        Ok(plus.zip(minus).map(|(plus, minus)| {
            Mat::from_fn(2 * rows, x.ncols(), |i, j| {
                let (plus, minus) = (plus[(i / 2, j)], flip(minus[(i / 2, j)]));
                if i % 2 == 0 { 0.5 * (plus + minus) } else { -0.5 * I * (plus - minus) }
            })
        }))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complex_constant_becomes_a_rotation() {
        let z = Complex64::new(2.0, 3.0);
        let Ok(Value::Dense(matrix)) = real_form(z.into(), Some(z.into()), 1) else { panic!() };
        assert_eq!(matrix, Mat::from_fn(2, 2, |i, j| Complex64::from([[2.0, -3.0], [3.0, 2.0]][i][j])));

        let operator = || Value::composed((1, 1), None, move |_, x| Ok(Some(faer::Scale(z) * x)));
        let applied = real_form(operator(), Some(operator()), 1).unwrap();
        assert_eq!(applied.times(z, Mat::identity(2, 2).as_ref()).unwrap(), matrix);
    }
}
