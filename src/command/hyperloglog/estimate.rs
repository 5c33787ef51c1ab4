//! From registers to a count, by Ertl's improved raw estimator, which needs no table of corrections.
//! The order of the operations decides the rounding, and must stay for counts to equal Redis's.

use super::register::{Histogram, REGISTERS, Registers, TOP_RANK};

pub fn histogram(registers: &Registers) -> Histogram {
    // Most registers have one of a few ranks, and each addition to a counter waits for the last.
    let mut lanes = [[0_u32; 64]; 8];
    for ranks in registers.as_chunks::<8>().0 {
        lanes.iter_mut().zip(ranks).for_each(|(lane, rank)| lane[usize::from(rank % 64)] += 1);
    }
    std::array::from_fn(|rank| lanes.iter().map(|lane| lane[rank]).sum())
}

/// Registers that only a forged value has give 2⁶³, as in Redis.
pub fn count(histogram: &Histogram) -> u64 {
    /// 1 / (2 ln 2).
    const ALPHA: f64 = std::f64::consts::LOG2_E / 2.0;
    let all = REGISTERS as f64;
    let full = all * tau((all - f64::from(histogram[TOP_RANK])) / all);
    let used = histogram[1..TOP_RANK].iter().rfold(full, |sum, &n| (sum + f64::from(n)) * 0.5);
    let sum = used + all * sigma(f64::from(histogram[0]) / all);
    ((ALPHA * all * all / sum).round() as u64).min(1 << 63)
}

/// Corrects for the share `x` of the registers that are empty: x + Σ x^(2^k) · 2^(k-1).
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (x, 0.5);
    converge(x, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// Corrects for the share 1 - `x` that are full: (1 - x - Σ (1 - x^(2^-k))² · 2^-k) / 3.
fn tau(x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (x, 1.0);
    let term = || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -(1.0 - root) * (1.0 - root) * weight
    };
    converge(1.0 - x, term) / 3.0
}

/// Adds terms until one makes no difference.
fn converge(mut sum: f64, mut term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}
