//! A zebra that has restarted gets its locators again, and FRR then deletes each SID and adds it
//! back. So the SIDs from before the restart outlast their deletion for a moment.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use ipnet::IpNet;

const GRACE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Grace {
    sids: HashSet<IpNet>,
    /// When each of those that were deleted goes, unless it has come again.
    deleted: HashMap<IpNet, Instant>,
}

impl Grace {
    pub fn begin(&mut self, sids: impl Iterator<Item = IpNet>) {
        self.sids = sids.collect();
    }

    /// Says whether the deletion of `prefix` is to wait.
    pub fn defers(&mut self, prefix: IpNet, now: Instant) -> bool {
        self.sids.contains(&prefix).then(|| self.deleted.insert(prefix, now + GRACE)).is_some()
    }

    pub fn take_due(&mut self, now: Instant) -> Vec<IpNet> {
        self.deleted.extract_if(|_, at| now >= *at).map(|(prefix, _)| prefix).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_sid_from_before_waits_and_only_for_a_moment() {
        let ([old, new], now) = (["5f00::1/128", "5f00::2/128"].map(|it| it.parse().unwrap()), Instant::now());
        let mut grace = Grace::default();
        grace.begin([old].into_iter());
        assert_eq!([grace.defers(old, now), grace.defers(new, now)], [true, false]);
        assert_eq!([grace.take_due(now), grace.take_due(now + GRACE)], [vec![], vec![old]]);
    }
}
