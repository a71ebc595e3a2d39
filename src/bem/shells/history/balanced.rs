//! The history of shells with a [`Balance`]. The rows `eᵀ·A_k` make one number per term of each step, and so does the
//! mean of the data. Their own history is therefore cheap in double precision.

use super::balance::Balance;
use super::passes::Passes;
use crate::faer::linalg::matmul::matmul;
use crate::faer::{Accum, Mat, MatMut, MatRef, Par};
use crate::toolkit::FamilyHistory;
use std::sync::Arc;

pub(super) struct BalancedHistory {
    passes: Passes,
    balance: Arc<Balance>,
    /// A row for each lag from 1 on and each stage, and a column for each stage and each term.
    weights: Arc<Mat<f64>>,
    stages: usize,
    copies: Vec<Account>,
}

/// What the balance keeps of one copy of the equations.
#[derive(Clone)]
struct Account {
    /// `eᵀ·h` at the stages of the steps to come, as far as the past has a part in it.
    future: Vec<f64>,
    /// The means of the data, from the latest step back.
    past: Vec<f64>,
}

/// `out += a·b`, where both `out` and `b` hold one column after the other.
fn add_product(out: &mut [f64], a: MatRef<'_, f64>, b: &[f64]) {
    let b = MatRef::from_column_major_slice(b, a.ncols(), b.len() / a.ncols());
    matmul(MatMut::from_column_major_slice_mut(out, a.nrows(), b.ncols()), Accum::Add, a, b, 1.0, Par::Seq);
}

impl BalancedHistory {
    pub fn new(
        passes: Passes,
        balance: Arc<Balance>,
        weights: Arc<Mat<f64>>,
        (stages, copies): (usize, usize),
    ) -> Self {
        let past = vec![0.0; weights.nrows() + stages];
        Self {
            passes,
            balance,
            weights,
            stages,
            copies: vec![Account { future: past.clone(), past }; copies],
        }
    }
}

impl FamilyHistory for BalancedHistory {
    fn push(&mut self, values: &[f64]) {
        let (balance, weights, m) = (&*self.balance, &*self.weights, self.stages);
        let (mut rest, count) = (values.to_vec(), self.copies.len());
        for (copy, Account { future, past }) in self.copies.iter_mut().enumerate() {
            let (mut by_term, stages) = (
                vec![0.0; weights.ncols()],
                rest.chunks_exact_mut(balance.test.len()).skip(copy).step_by(count),
            );
            past.rotate_right(m);
            for ((stage, by_term), mean) in
                stages.zip(by_term.chunks_exact_mut(balance.sums.nrows())).zip(past)
            {
                add_product(by_term, balance.sums.as_ref(), stage);
                *mean = balance.take_mean(stage);
            }
            future.copy_within(m.., 0);
            add_product(&mut future[..weights.nrows()], weights.as_ref(), &by_term);
        }
        self.passes.push(&rest);
    }

    fn next_step(&mut self, out: &mut [f64]) -> [usize; 2] {
        let (work, balance) = (self.passes.next_step(out), &*self.balance);
        let (m, terms, count) = (self.stages, balance.sums.nrows(), self.copies.len());
        for (place, out) in out.chunks_exact_mut(balance.test.len()).enumerate() {
            let (a, Account { future, past }) = (place / count, &self.copies[place % count]);
            let filtered_mean = |term: usize| {
                let of_stage = |b: usize| {
                    let lags =
                        self.weights.col_as_slice(b * terms + term).chunks_exact(m).zip(past.chunks_exact(m));
                    lags.map(|(weights, means)| weights[a] * means[b]).sum::<f64>()
                };
                (0..m).map(of_stage).sum::<f64>()
            };
            add_product(out, balance.sums.transpose(), &Vec::from_iter((0..terms).map(filtered_mean)));
            balance.impose(future[a], out);
        }
        work
    }

    fn at(&self, _: &[(usize, usize)], _: &mut [f64]) -> [usize; 2] {
        unreachable!("only a march keeps a balance")
    }
}
