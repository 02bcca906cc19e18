/// The largest time that the store can hold, in milliseconds.
pub const NEVER: u64 = (1 << 48) - 1;

/// When an entry ends, in milliseconds on its owner's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry {
    pub at: u64,
    /// How far past a read `at` must lie. Zero if reads do not prolong the entry.
    pub idle: u64,
    /// The latest that reads can push `at` to.
    pub idle_until: u64,
}

impl Expiry {
    pub const NONE: Self = Self { at: NEVER, idle: 0, idle_until: NEVER };

    /// For an entry written at `now`. A duration of zero is no limit.
    pub fn new(now: u64, time_to_live: u64, time_to_idle: u64) -> Self {
        let end = if time_to_live == 0 { NEVER } else { now.saturating_add(time_to_live).min(NEVER) };
        if time_to_idle == 0 {
            return Self { at: end, ..Self::NONE };
        }
        let idling = Self { at: 0, idle: time_to_idle.min(NEVER), idle_until: end };
        Self { at: idling.prolonged(now), ..idling }
    }

    pub fn is_over(self, now: u64) -> bool {
        self.at <= now
    }

    /// The new `at` that a read at `now` calls for, if it calls for one.
    pub fn after_read(self, now: u64) -> Option<u64> {
        (self.idle > 0 && self.at < now.saturating_add(self.idle).min(self.idle_until)).then(|| self.prolonged(now))
    }

    /// Overshoots a little, so that a busy key is prolonged, and replicated, now and then and not on each read.
    fn prolonged(self, now: u64) -> u64 {
        let slack = (self.idle / 16).min(1000);
        now.saturating_add(self.idle + slack).min(self.idle_until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_prolong_an_idling_entry_up_to_its_time_to_live() {
        let expiry = Expiry::new(1000, 2000, 1600);
        assert_eq!(expiry.at, 2700);
        assert_eq!(expiry.after_read(1100), None);
        assert_eq!(expiry.after_read(1101), Some(2801));
        assert_eq!(expiry.after_read(2500), Some(3000));
        assert_eq!(Expiry { at: 3000, ..expiry }.after_read(2900), None);
    }

    #[test]
    fn reads_do_not_prolong_other_entries() {
        assert_eq!(Expiry::new(1000, 500, 0).after_read(1400), None);
        assert_eq!(Expiry::new(1000, 0, 0), Expiry::NONE);
        assert_eq!(Expiry::new(1000, u64::MAX, u64::MAX).at, NEVER);
    }
}
