//! The durations in options.

use std::time::Duration;

use anyhow::{Result, ensure};
use terrace_proto::limits::LIFETIME_MS;

/// Has a limit, so that any result can be added to the present time.
pub fn parse(text: &str) -> Result<Duration> {
    let duration = terrace_runtime::duration::parse(text)?;
    ensure!(duration <= Duration::from_millis(LIFETIME_MS), "it is longer than the limit of 100 years");
    Ok(duration)
}

/// Zero for `None`.
pub fn or_none(text: &str) -> Result<Duration> {
    if text == "None" { Ok(Duration::ZERO) } else { parse(text) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_duration_has_a_limit() {
        let texts = ["99y", "101y", "18446744073709551615s", "18446744073709551615s1000000000ns"];
        assert_eq!(texts.map(|text| super::parse(text).is_ok()), [true, false, false, false]);
    }
}
