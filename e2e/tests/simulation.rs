use terrace_e2e::{rounds, simulation};

#[test]
fn no_fault_breaks_a_guarantee() {
    let mut coverage = simulation::Coverage::new();
    // Heuristic outcomes are rare, and the first hundred seeds have none.
    (110..110 + rounds(100, 2000)).for_each(|seed| simulation::run(seed, &mut coverage));
    assert!(coverage.len() >= 42 && coverage.values().all(|&count| count > 0), "the runs are too tame: {coverage:#?}");
}
