//! The buckets in which calls are counted by how long they took. Sidecars and members of all releases share them.

use std::time::Duration;

/// The last bucket has no bound.
pub const BOUNDS_US: [u64; 17] = [
    25, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000,
    5_000_000, 10_000_000,
];
pub const BUCKETS: usize = BOUNDS_US.len() + 1;

pub fn bucket(micros: u64) -> usize {
    BOUNDS_US.partition_point(|&bound| bound < micros)
}

/// Adds one list of counts to another. Either may be empty.
pub fn add(sum: &mut Vec<u64>, counts: &[u64]) {
    sum.resize(counts.len().min(BUCKETS).max(sum.len()), 0);
    sum.iter_mut().zip(counts).for_each(|(sum, &count)| *sum = sum.saturating_add(count));
}

/// The bound that this share of the calls stayed within. None without calls. Past the last bound, it is that one.
pub fn quantile(counts: &[u64], share: f64) -> Option<Duration> {
    let mut left = counts.iter().map(|&count| count as f64).sum::<f64>() * share;
    let place = counts.iter().position(|&count| {
        left -= count as f64;
        count > 0 && left <= 0.0
    })?;
    Some(Duration::from_micros(BOUNDS_US[place.min(BOUNDS_US.len() - 1)]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_is_the_bound_of_its_bucket() {
        let mut counts = Vec::new();
        assert_eq!(quantile(&counts, 0.5), None);
        add(&mut counts, &[0, 90]);
        add(&mut counts, &[0, 8, 0, 2]);
        assert_eq!([0.5, 0.98, 0.99].map(|share| quantile(&counts, share).unwrap().as_micros()), [100, 100, 500]);
        assert_eq!([bucket(25), bucket(26), bucket(u64::MAX)], [0, 1, BUCKETS - 1]);
    }
}
