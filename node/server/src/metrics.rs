use terrace_proto::{FEATURE_LEVEL, v1::Usage};
use terrace_runtime::{
    admin::Observable,
    metrics::{Durations, MetricsPage},
};
use terrace_stripe::{BranchStats, Node};

use super::driver::Driver;

impl Observable for Driver {
    fn readiness(&self) -> Result<(), String> {
        self.inspect(|node| match node.topology() {
            _ if node.feature_level() > FEATURE_LEVEL => {
                Err(format!("the cluster is at feature level {}, which this build lacks", node.feature_level()))
            }
            None => Err("no arbiter has answered yet".into()),
            Some(_) if !node.in_sync() => Err("not in sync yet".into()),
            // A disruption budget must not count on it.
            Some(_) if !node.is_in_touch() => Err("cut off, and so perhaps no longer in sync".into()),
            Some(_) => Ok(()),
        })
    }

    fn usage(&self) -> Option<Usage> {
        Some(self.inspect(Node::stats).into())
    }

    fn metrics(&self) -> MetricsPage {
        let (stats, cluster, stripe) =
            self.inspect(|node| (node.stats(), node.config().cluster.clone(), node.config().stripe.to_string()));
        let labels = [("cache_namespace", cluster.namespace), ("cache_cluster", cluster.name), ("stripe", stripe)];
        let page = MetricsPage::labelled(labels);
        page.certificate(&self.tls);
        self.refusals.write(&page);
        let help = "The age of the oldest write that the mirrors do not hold yet.";
        page.seconds("terrace_node_replication_lag_seconds", help, stats.replication_lag);
        let gauge = |name, help, value: usize| page.gauge(name, help, value as u64);
        gauge("terrace_node_active", "1 if this member is its stripe's active.", stats.active.into());
        gauge("terrace_node_in_sync", "1 if this member holds every acknowledged write.", stats.in_sync.into());
        let hears_arbiter = self.inspect(Node::hears_arbiter);
        gauge("terrace_node_arbiter_reachable", "1 if an arbiter answers this member.", hears_arbiter.into());
        gauge("terrace_node_sidecars", "Attached sidecars.", stats.sidecars);
        gauge("terrace_node_leases", "Sidecars that have a lease on their near cache.", stats.leases);
        let locks = [(["held"], stats.locks_held as u64), (["waiting"], stats.locks_waiting as u64)];
        page.gauges("terrace_node_locks", "Locks that are held or waited for.", ["state"], locks);
        let BranchStats { open, prepared, unsettled, heuristic, soft_locks, oldest_prepared } = stats.branches;
        let branches = [("open", open), ("prepared", prepared), ("unsettled", unsettled), ("heuristic", heuristic)];
        let branches = branches.map(|(state, count)| ([state], count as u64));
        page.gauges("terrace_node_branches", "Transactions' parts on this stripe.", ["state"], branches);
        gauge("terrace_node_soft_locks", "Keys and caches that transactions have locked.", soft_locks);
        page.seconds("terrace_node_oldest_prepared_seconds", "The age of the oldest prepared branch.", oldest_prepared);
        gauge("terrace_node_used_bytes", "Memory of entries and all that goes with them.", stats.used_bytes);
        gauge("terrace_node_budget_bytes", "The most that terrace_node_used_bytes may be.", stats.budget_bytes);
        gauge("terrace_node_log_bytes", "Log that some member has yet to receive or apply.", stats.log_bytes);
        gauge(
            "terrace_node_disk_bytes",
            "What the entries take on disk, before the engine's overhead.",
            stats.disk_bytes,
        );
        gauge(
            "terrace_node_disk_budget_bytes",
            "The most that terrace_node_disk_bytes may be.",
            stats.disk_budget_bytes,
        );
        gauge("terrace_node_disk_trouble", "1 if the disk has failed or is damaged.", stats.disk_has_trouble.into());
        gauge("terrace_node_slots", "The slots of this member's stripe, out of 4096.", stats.slots as usize);
        page.gauge("terrace_node_epoch", "The stripe's epoch.", stats.epoch);

        let caches = || stats.caches.iter();
        let entries = caches().map(|cache| ([&cache.name], cache.entries));
        page.gauges("terrace_node_cache_entries", "Entries per cache.", ["cache"], entries);
        let bytes = caches().map(|cache| ([&cache.name], cache.bytes));
        page.gauges("terrace_node_cache_bytes", "Memory per cache.", ["cache"], bytes);
        let reads = caches().flat_map(|it| [([&*it.name, "hit"], it.hits), ([&*it.name, "miss"], it.misses)]);
        page.counters("terrace_node_cache_reads_total", "Gets served.", ["cache", "result"], reads);
        let writes = caches().map(|cache| ([&cache.name], cache.writes));
        page.counters("terrace_node_cache_writes_total", "Writes applied.", ["cache"], writes);
        let gets = caches().flat_map(|it| [([&*it.name, "hit"], it.app_hits), ([&*it.name, "miss"], it.app_misses)]);
        let help = "Gets as the apps saw them, near hits included.";
        page.counters("terrace_node_cache_gets_total", help, ["cache", "result"], gets);
        let near = caches().map(|cache| ([&cache.name], cache.near_gets));
        page.counters("terrace_node_cache_near_gets_total", "Gets that sidecars answered.", ["cache"], near);
        let ends =
            caches().flat_map(|it| [([&*it.name, "evicted"], it.evictions), ([&*it.name, "expired"], it.expirations)]);
        page.counters("terrace_node_cache_dropped_total", "Entries that the stripe dropped.", ["cache", "cause"], ends);
        let used = caches().filter(|cache| !cache.latency_counts.is_empty());
        let times: Vec<_> =
            used.map(|it| (&*it.name, Durations::of_counts(&it.latency_counts, it.latency_sum_micros))).collect();
        let help = "From a sidecar's taking a call to its having the answer.";
        page.durations("terrace_node_cache_call_seconds", help, "cache", times.iter().map(|(name, it)| (*name, it)));
        let queued = stats.queues.iter().map(|queue| ([&queue.cache], queue.writes as u64));
        page.gauges("terrace_node_queued_writes", "Writes in the write-behind queue.", ["cache"], queued);
        let queued = stats.queues.iter().map(|queue| ([&queue.cache], queue.bytes as u64));
        page.gauges("terrace_node_queued_bytes", "Memory of the write-behind queue.", ["cache"], queued);

        let counters = stats.counters;
        let dequeued = [(["delivered"], counters.writes_delivered), (["given_up"], counters.writes_given_up)];
        page.counters("terrace_node_dequeued_writes_total", "Writes that left a queue.", ["result"], dequeued);
        page.counter("terrace_node_failed_batches_total", "Calls of a writer that failed.", counters.batches_failed);
        page.counter("terrace_node_loads_total", "Times a caller was told to load a key.", counters.loads);
        let help = "Loads and writes through that their sidecar did not end in time.";
        page.counter("terrace_node_expired_turns_total", help, counters.key_leases_expired);
        let writes = [(["applied"], counters.writes), (["full"], counters.full), (["retry"], counters.retries)];
        page.counters("terrace_node_writes_total", "Writes served.", ["result"], writes);
        let waits = [
            (["recall"], counters.waits_for_recall),
            (["lock"], counters.waits_for_lock),
            (["queue"], counters.waits_for_queue),
            (["disk"], counters.waits_for_disk),
            (["mirrors"], counters.waits_for_mirrors),
        ];
        page.counters("terrace_node_waits_total", "Times a call had to wait.", ["cause"], waits);
        page.counter("terrace_node_locks_granted_total", "Locks granted.", counters.locks_granted);
        page.counter("terrace_node_locks_expired_total", "Locks whose lease ran out.", counters.locks_expired);
        page.counter(
            "terrace_node_commits_total",
            "Transactions committed with this as their coordinator.",
            counters.commits,
        );
        let help = "Branches that their sidecar did not end in time.";
        page.counter("terrace_node_branch_timeouts_total", help, counters.transaction_timeouts);
        let help = "Transactions that the loss of a stripe may have cut in two.";
        page.counter("terrace_node_heuristic_outcomes_total", help, counters.heuristic_outcomes);
        page.counter("terrace_node_evictions_total", "Entries evicted to make room.", counters.evictions);
        page.counter("terrace_node_expirations_total", "Entries removed as expired.", counters.expirations);
        page.counter("terrace_node_disk_reads_total", "Values brought back into memory.", counters.disk_reads);
        let help = "Entries dropped because the only disk could not read them.";
        page.counter("terrace_node_unreadable_entries_total", help, counters.unreadable);
        page.counter("terrace_node_copies_total", "Times this member began to copy its stripe.", counters.copies);
        page
    }
}
