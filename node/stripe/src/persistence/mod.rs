//! What a member writes to its disk and reads from it, and what it does when that fails.

mod recovery;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use prost::Message;
use terrace_mutant::Mutant;
use terrace_proto::{internal::DiskLabel, limits::KIB};
use terrace_store::{
    CacheId,
    disk::{Done, Fault, Job},
};

pub use self::recovery::wanted_change;
use crate::{
    Action, Timing,
    context::Context,
    disk::{Running, Stage},
    replica::{Replica, entry_in_row, kind, row_key},
};

/// Twice a second, so that less than a second is ever at risk.
const SYNC_INTERVAL: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(1);
/// How long a member that has left its stripe for a bad disk stays away.
const REST: Duration = Duration::from_secs(3);
const HUNG: Duration = Duration::from_secs(20);
/// Fewer changes than this wait for the next tick, unless somebody waits for them.
const WORTH_A_JOB: usize = 256 * KIB;

/// Starts the next job, if one is due.
pub fn advance(cx: &mut Context, replica: &mut Replica) {
    if matches!(cx.disk.stage, Stage::Absent) {
        return;
    }
    recovery::steer(cx, replica);
    if cx.disk.fault.is_some() || !matches!(cx.disk.stage, Stage::Writing { .. }) {
        replica.give_up_old_values();
    }
    let (now, disk) = (cx.now, &mut cx.disk);
    let job = match &mut disk.running {
        Some(Running { since: Some(since), job, .. }) => {
            let limit = if job.wipe { 6 * HUNG } else { HUNG };
            if now - *since >= limit && disk.fault.is_none() {
                disk.note(now, Fault::Failing(format!("it has not answered for {} seconds", limit.as_secs())));
            }
            return;
        }
        _ if now < disk.retry_at => return,
        Some(running) => {
            running.since = Some(now);
            running.job.clone()
        }
        None => {
            let Some(running) = next_job(cx, replica) else { return };
            cx.disk.running.insert(running).job.clone()
        }
    };
    cx.act(Action::Disk(job));
}

fn next_job(cx: &mut Context, replica: &mut Replica) -> Option<Running> {
    let job = match &cx.disk.stage {
        Stage::Opening => Job { scan_from: Some(Bytes::new()), ..Job::default() },
        Stage::Loading { from, .. } => Job { scan_from: Some(from.clone()), ..Job::default() },
        // Only a disk that takes a write is worth a copy from the active.
        Stage::Idle(_) if cx.disk.fault.is_some() && recovery::may_wipe(cx) => {
            Job { wipe: true, sync: true, ..Job::default() }
        }
        &Stage::Writing { copy } => return next_write(cx, replica, copy),
        _ => return None,
    };
    let since = Some(cx.now);
    Some(Running {
        job: Arc::new(job),
        since,
        is_moot: false,
        bytes: 0,
        sync_from: None,
        makes_whole: false,
        reads: Vec::new(),
        events: Vec::new(),
    })
}

fn next_write(cx: &mut Context, replica: &mut Replica, copy: u64) -> Option<Running> {
    // An active that was deposed serves from its memory no more, but its successor may be dead and have no disk.
    let is_still_named =
        cx.disk.is_whole && recovery::is_named_copy(cx, copy) && !Mutant::DisownsDeposedDisk.is_planted();
    let generation = replica.whole.or(is_still_named.then_some(cx.stripe.generation));
    let (now, unix_ms, time, disk, rows) =
        (cx.now, cx.unix_ms(), replica.time(cx.now), &mut cx.disk, &mut replica.rows);
    let topology = cx.topology.as_ref().filter(|topology| topology.revision > disk.written_revision);
    let makes_whole = replica.whole.is_some() && !disk.is_whole;
    let has_changes = !rows.writes.is_empty() || !rows.discards.is_empty();
    let is_sync_time = (disk.has_unsynced || has_changes) && (now >= disk.sync_at || cx.leaving.is_some());
    let sync = rows.sync_from.is_some() || makes_whole || topology.is_some() || is_sync_time;
    let is_write_time = rows.bytes >= WORTH_A_JOB || (has_changes && now >= disk.write_at) || !rows.replaced.is_empty();
    if !(sync || is_write_time || disk.wipe_due || replica.fetches.borrow().has_wanted()) {
        return None;
    }

    let mut writes = std::mem::take(&mut rows.writes);
    if sync || has_changes {
        disk.is_whole &= generation.is_some();
        let (copy, generation) = generation.map_or((0, 0), |generation| (copy, generation));
        let (spaces, last_space) = (rows.spaces.clone(), rows.last_space);
        let label = DiskLabel { copy, generation, stripe_time_ms: time, unix_ms, spaces, last_space };
        writes.push((row_key(kind::LABEL, &[], &[]), Some(label.encode_to_vec().into())));
        writes.extend(topology.map(|it| (row_key(kind::TOPOLOGY, &[], &[]), Some(it.encode_to_vec().into()))));
        disk.written_revision = topology.map_or(disk.written_revision, |topology| topology.revision);
        (disk.has_unsynced, disk.write_at) = (!sync, now + Timing::TICK);
    }
    if sync {
        disk.sync_at = now + SYNC_INTERVAL;
    }
    let reads = replica.fetches.borrow_mut().start_reading();
    let (events, reads_before) = rows.replaced.drain(..).filter(|(it, _)| replica.journals.is_incomplete(*it)).unzip();
    let job = Job {
        wipe: std::mem::take(&mut disk.wipe_due),
        reads_before,
        writes,
        sync,
        // A row must not go before the label that disowns it is safe.
        discards: if sync { std::mem::take(&mut rows.discards) } else { Vec::new() },
        reads: reads.iter().map(|(cache, key)| rows.entry_key(*cache, key).unwrap_or_default()).collect(),
        scan_from: None,
    };
    let (bytes, sync_from) = (std::mem::take(&mut rows.bytes), rows.sync_from.take());
    // Later records must not share a position with these.
    replica.log.seal();
    Some(Running { job: Arc::new(job), since: Some(now), is_moot: false, bytes, sync_from, makes_whole, reads, events })
}

/// Returns the entries whose values it could not read.
pub fn on_done(cx: &mut Context, replica: &mut Replica, result: Result<Done, Fault>) -> Vec<(u64, Bytes)> {
    let (now, disk) = (cx.now, &mut cx.disk);
    let Some(running) = disk.running.take().filter(|running| !running.is_moot) else { return Vec::new() };
    let done = match result {
        Ok(done) => done,
        Err(fault) => {
            disk.note(now, fault);
            disk.retry_at = now + RETRY;
            match disk.stage {
                Stage::Writing { .. } => disk.running = Some(Running { since: None, ..running }),
                Stage::Idle(_) => {}
                _ => recovery::on_unreadable(cx),
            }
            return Vec::new();
        }
    };
    if disk.fault.take_if(|(_, fault)| running.job.wipe || matches!(fault, Fault::Failing(_))).is_some() {
        tracing::info!("the disk works again");
    }
    if let Stage::Idle(label) = &mut disk.stage {
        *label = None;
    }
    disk.is_whole |= running.makes_whole;
    replica.fetch_round += 1;
    if running.job.scan_from.is_some() {
        recovery::on_rows(cx, replica, done.rows);
    }
    running.events.into_iter().zip(done.values_before).for_each(|(event, row)| replica.on_old_row(event, row));
    let mut lost = Vec::new();
    for (name, row) in running.reads.into_iter().zip(done.values) {
        let found = row.and_then(entry_in_row);
        // Otherwise the entry has changed since it was asked for.
        let missing = replica.fetches.borrow_mut().on_read(now, &name, found);
        if missing.is_some() && replica.store.peek(CacheId(name.0), &name.1).map(|entry| entry.version()) == missing {
            cx.disk.note(now, Fault::Damaged("a value cannot be read".into()));
            lost.push(name);
        }
    }
    lost
}
