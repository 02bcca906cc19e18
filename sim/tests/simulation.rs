use terrace_sim::Coverage;

#[test]
fn no_fault_breaks_a_guarantee() {
    let (least, most) = if std::env::var_os("TERRACE_SOAK").is_some() { (2000, 2000) } else { (100, 1000) };
    let mut coverage = Coverage::new();
    let is_covered = |coverage: &Coverage| coverage.len() >= 54 && coverage.values().all(|&count| count > 0);
    // Some events are rare, and which seeds have them changes with every change of timing.
    let mut seed = 0;
    while seed < least || !is_covered(&coverage) {
        assert!(seed < most, "the runs are too tame: {coverage:#?}");
        terrace_sim::run(seed, &mut coverage);
        seed += 1;
    }
}
