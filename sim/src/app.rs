//! Makes up the calls and locks of one sidecar's app.

use std::{collections::BTreeMap, time::Duration};

use bytes::Bytes;
use fastrand::Rng;
use terrace_model::{
    Access, CacheId, CacheOp, Condition, KeyOp, KeyPattern, Lifetime, LockMode, NewEntry, Operation, Put, Read, Scan,
    Terms, UsageOp, Version, Writer,
};
use terrace_proto::{SlotSet, internal::Topology};
use terrace_sidecar_core::{
    Answer,
    session::{Failure, LockEvent, Router, WantedLock},
};

use super::{
    history::{CACHES, Cache, Call, History, Hold, Kind},
    network::{Clock, MS, Time},
    tasks::Answerer,
};

/// Few, so that calls meet. The first two are locked now and then.
pub const KEYS: u16 = 6;
const LOCKED_KEYS: u16 = 2;
pub const COUNTER: u16 = KEYS - 1;
/// Enough to overflow the stripe's table of holders.
pub const COLD_KEYS: u16 = 600;
/// Stands for a call that meets a bug: a member that receives it dies.
pub const DEADLY_VALUE: &[u8] = b"deadly";

pub enum Ticket {
    Unchecked,
    /// A place in the history.
    Call(usize),
    Task(Answerer),
}

struct LockEntry {
    cache: Cache,
    key: u16,
    write: bool,
    owner: u64,
    /// Its place in the history, once it is acquired.
    hold: Option<usize>,
}

/// What an app acts on.
pub struct Scene<'a> {
    pub rng: &'a mut Rng,
    pub router: &'a mut Router<Ticket>,
    pub history: &'a mut History,
    pub record: &'a Topology,
    pub clock: Clock,
    pub now: Time,
}

pub struct App {
    sidecar: u64,
    lock_entries: BTreeMap<u64, LockEntry>,
    /// Locks that it has had, whose tokens it goes on using for a while.
    tokens: Vec<(Cache, u16, u64)>,
}

pub fn key_bytes(key: u16) -> Bytes {
    Bytes::copy_from_slice(&key.to_be_bytes())
}

fn any_cache(rng: &mut Rng) -> Cache {
    CACHES[[0, 0, 0, 1, 1, 2, 2, 3][rng.usize(..8)]]
}

/// The value of the put with this number. Some are large, so that memory fills up.
fn value_of(number: u64, cache: Cache) -> Bytes {
    let mut value = number.to_string().into_bytes();
    value.resize(if number.is_multiple_of(if cache.keeps_entries() { 60 } else { 12 }) { 9000 } else { 8 }, b' ');
    value.into()
}

fn lifetime(rng: &mut Rng, rarity: u32) -> Lifetime {
    let [to_live_ms, to_idle_ms] = [(); 2].map(|()| (rng.u32(..rarity) == 0).then(|| rng.u64(1..2000)));
    Lifetime { to_live_ms, to_idle_ms }
}

/// For a put or a remove. They are noted in `call`.
fn any_terms(rng: &mut Rng, history: &History, call: &mut Call) -> Terms {
    let Call { kind, cache, key, .. } = *call;
    // A remove always tells what it took, which lets a miss be told from a lost write.
    call.returns_previous = rng.u32(..4) == 0 || (kind == Kind::Remove && cache.keeps_entries());
    call.expects = key.filter(|_| rng.u32(..4) == 0).map(|key| history.latest(cache, key) * rng.u64(..4).min(1));
    let mut condition =
        call.expects.map(|it| Version::unless_zero(it).map_or(Condition::Present(false), Condition::Version));
    if call.expects.is_none() && rng.u32(..6) == 0 {
        let is_put = |other: &Call| (other.kind, other.cache, other.key) == (Kind::Put, cache, key);
        call.expects_value = history.calls.iter().rposition(is_put).map(|number| number as u64);
        condition = call.expects_value.map(|number| Condition::Value(value_of(number, cache)));
        call.returns_previous = true;
    }
    Terms { condition: condition.map(Box::new), returns_previous: call.returns_previous }
}

impl Scene<'_> {
    fn local(&self) -> Duration {
        self.clock.read(self.now)
    }

    fn submit_unchecked(&mut self, operation: Operation) {
        let local = self.local();
        if let Ok(stripe) = self.router.submit(local, None, operation, Duration::MAX, Ticket::Unchecked) {
            self.router.settle(stripe, || local);
        }
    }

    fn id_of(&self, cache: Cache) -> CacheId {
        CacheId(self.record.caches[cache as usize].id)
    }
}

impl App {
    pub fn new(sidecar: u64) -> Self {
        Self { sidecar, lock_entries: BTreeMap::new(), tokens: Vec::new() }
    }

    pub fn has_locks(&self) -> bool {
        !self.lock_entries.is_empty()
    }

    pub fn holds_a_lock(&self) -> bool {
        self.lock_entries.values().any(|lock_entry| lock_entry.hold.is_some())
    }

    pub fn read(&mut self, scene: &mut Scene) {
        let (cache, key) = (any_cache(scene.rng), scene.rng.u16(..KEYS));
        self.call(scene, Kind::Get, cache, Some(key));
    }

    /// One of about `reads` calls is a write.
    pub fn act(&mut self, scene: &mut Scene, reads: u32, may_load: bool) {
        let rng = &mut *scene.rng;
        let cache = any_cache(rng);
        match rng.u32(..400) {
            0..8 => self.lock(scene),
            8..40 => self.tend_a_lock(scene),
            40 if rng.bool() => self.call(scene, Kind::Clear, cache, None),
            41 if may_load => self.switch_load(scene, cache, true),
            42..46 => self.switch_load(scene, cache, false),
            46..52 => {
                for _ in 0..12 {
                    let (kind, key) =
                        (if scene.rng.bool() { Kind::Put } else { Kind::Get }, scene.rng.u16(KEYS..COLD_KEYS));
                    self.call(scene, kind, Cache::Volatile, Some(key));
                    self.call(scene, Kind::Get, Cache::Volatile, Some(key));
                }
            }
            52..56 => self.use_created_cache(scene),
            72..76 => self.look_inside(scene, cache),
            56..72 if !cache.keeps_entries() => self.set_expiry(scene, cache),
            _ => {
                // Several at once on one key, as on a pipeline.
                let key = rng.u16(..KEYS);
                for _ in 0..[1, 1, 1, 2, 4][rng.usize(..5)] {
                    let kind = match (scene.rng.u32(..reads) == 0, scene.rng.u32(..7)) {
                        (false, 0) => Kind::Contains,
                        (false, _) => Kind::Get,
                        _ if key == COUNTER => Kind::Increment,
                        (true, 0) => Kind::Remove,
                        (true, _) => Kind::Put,
                    };
                    self.call(scene, kind, cache, Some(key));
                }
            }
        }
    }

    /// The history leaves these out. The members' digests have their effects.
    fn use_created_cache(&mut self, scene: &mut Scene) {
        let caches = &scene.router.topology().caches;
        let created: Vec<_> = caches.iter().filter(|it| it.is_from_template()).map(|it| it.id).collect();
        let Some(cache) = scene.rng.choice(created) else { return };
        let op = if scene.rng.bool() { KeyOp::put("value".into()) } else { KeyOp::GET };
        let operation = Operation::on_key(CacheId(cache), key_bytes(scene.rng.u16(..KEYS)), op);
        scene.submit_unchecked(operation);
    }

    /// These must change nothing that an app or a digest can see.
    fn look_inside(&mut self, scene: &mut Scene, cache: Cache) {
        let (id, key) = (scene.id_of(cache), key_bytes(scene.rng.u16(..KEYS)));
        let matching = Some(Box::new(KeyPattern::Prefix(key.slice(..1))));
        let operation = match scene.rng.u32(..3) {
            0 => Operation::on_key(id, key, KeyOp::Inspect),
            1 => Operation::new(id, CacheOp::Scan(Scan { limit: 4, keys_only: true, matching, ..Scan::default() })),
            _ => Operation::new(id, UsageOp::HotKeys),
        };
        scene.submit_unchecked(operation);
    }

    /// As its sidecar does after it has dropped a write.
    pub fn evict(&mut self, scene: &mut Scene, cache: Cache, key: u16) {
        scene.submit_unchecked(Operation::on_key(scene.id_of(cache), key_bytes(key), KeyOp::Evict));
    }

    pub fn put_unchecked(&mut self, scene: &mut Scene, key: u16, value: &'static [u8]) {
        let put = KeyOp::put(Bytes::from_static(value));
        scene.submit_unchecked(Operation::on_key(scene.id_of(Cache::Strong), key_bytes(key), put));
    }

    /// It keeps the version and tells it, so in the history it is a `Contains`.
    fn set_expiry(&mut self, scene: &mut Scene, cache: Cache) {
        let (key, lifetime) = (scene.rng.u16(..KEYS), lifetime(scene.rng, 2));
        let expire =
            Operation::on_key(scene.id_of(cache), key_bytes(key), KeyOp::Expire { lifetime, if_version: None });
        let call = Call::new(self.sidecar, Kind::Contains, cache, Some(key), scene.history.moment(scene.now));
        scene.history.calls.push(call);
        self.submit(scene, expire, Duration::MAX);
    }

    pub fn switch_load(&mut self, scene: &mut Scene, cache: Cache, on: bool) {
        let operation =
            Operation::new(scene.id_of(cache), if on { CacheOp::StartBulkLoad } else { CacheOp::EndBulkLoad });
        if on && !cache.is_strong() {
            scene.history.load.get_or_insert((scene.now, Time::MAX));
        }
        for stripe in scene.router.topology().serving() {
            if on || scene.router.sessions[stripe as usize].is_loading(operation.cache.0) {
                let _ = scene.router.submit(
                    scene.local(),
                    Some(stripe),
                    operation.clone(),
                    Duration::MAX,
                    Ticket::Unchecked,
                );
            }
        }
    }

    pub fn call(&mut self, scene: &mut Scene, kind: Kind, cache: Cache, key: Option<u16>) {
        let (id, local, number) = (scene.id_of(cache), scene.local(), scene.history.calls.len());
        let Scene { rng, history, router, now, .. } = &mut *scene;
        let mut call = Call::new(self.sidecar, kind, cache, key, history.moment(*now));
        let had = self.tokens.iter().rev().find(|had| (had.0, Some(had.1)) == (cache, key));
        call.token = had.filter(|_| kind != Kind::Contains && rng.u32(..3) > 0).map_or(0, |had| had.2);
        let bytes = key.map(key_bytes).unwrap_or_default();
        let on_key = |op| Operation::on_key(id, bytes.clone(), op);
        let operation = match kind {
            Kind::Get => {
                let is_quiet = rng.u32(..8) == 0;
                call.unlocked = rng.u32(..8) == 0;
                on_key(KeyOp::Get {
                    is_quiet,
                    keep_below: 0,
                    with_lifetimes: history.asks_lifetimes && rng.u32(..4) == 0,
                })
            }
            Kind::Contains => on_key(KeyOp::Contains),
            Kind::Put => {
                let terms = any_terms(rng, history, &mut call);
                let lifetime = if cache.keeps_entries() { Lifetime::default() } else { lifetime(rng, 4) };
                let entry = NewEntry { value: value_of(number as u64, cache), lifetime, groups: Vec::new() };
                on_key(KeyOp::Put(Put { entry, terms, ..Put::default() }))
            }
            Kind::Remove => on_key(KeyOp::Remove { terms: any_terms(rng, history, &mut call), writer: Writer::Bypass }),
            Kind::Increment => {
                on_key(KeyOp::Increment { delta: 1, lifetime: Lifetime::default(), writer: Writer::Bypass })
            }
            Kind::Clear => {
                let topology = router.topology();
                // One of all slots goes from stripe to stripe, as a clear does that has met a move.
                let of_a_stripe = topology.slots_of(rng.choice(topology.serving()).unwrap_or(0));
                call.slots = if rng.bool() { of_a_stripe } else { SlotSet::ALL };
                Operation::new(id, CacheOp::Clear { slots: Some(Box::new(call.slots)) })
            }
        };
        let access = if call.unlocked && call.token == 0 { Access::Unlocked } else { Access::with_token(call.token) };
        call.hurried = rng.u32(..8) == 0;
        let limit = if call.hurried { Duration::from_micros(rng.u64(..300 * MS)) } else { Duration::MAX };
        history.calls.push(call);
        // A sidecar takes the shortcut for some plain gets, and submits others.
        let may_cut_short = operation.key_op() == Some(&KeyOp::GET) && !access.is_fenced() && number % 2 == 0;
        if may_cut_short && let Some(hit) = router.near_hit(local, id.0, &bytes) {
            history.finish(*now, number, Ok(Answer::of(Read::hit(hit.share_value(), Version(hit.version())))));
            return self.listen(scene);
        }
        self.submit(scene, operation.with_access(access), limit);
    }

    /// The operation is that of the history's last call.
    fn submit(&mut self, scene: &mut Scene, operation: Operation, limit: Duration) {
        let (local, number) = (scene.local(), scene.history.calls.len() - 1);
        match scene.router.submit(local, None, operation, limit, Ticket::Call(number)) {
            Ok(stripe) => _ = scene.router.settle(stripe, || local),
            Err(_) => scene.history.finish(scene.now, number, Err(Failure::NotApplied)),
        }
        self.listen(scene);
    }

    fn lock(&mut self, scene: &mut Scene) {
        let rng = &mut *scene.rng;
        let cache = if rng.u32(..4) == 0 { Cache::Eventual } else { Cache::Strong };
        let wait = [Duration::ZERO, Duration::from_millis(300), Duration::MAX][rng.usize(..3)];
        let lock_entry =
            LockEntry { cache, key: rng.u16(..LOCKED_KEYS), write: rng.u32(..3) > 0, owner: rng.u64(..3), hold: None };
        if self.lock_entries.len() < 3 {
            self.acquire(scene, lock_entry, wait);
        }
    }

    pub fn lock_for_writing(&mut self, scene: &mut Scene, key: u16) {
        self.acquire(scene, LockEntry { cache: Cache::Strong, key, write: true, owner: 0, hold: None }, Duration::MAX);
    }

    fn acquire(&mut self, scene: &mut Scene, lock_entry: LockEntry, wait: Duration) {
        let mode = if lock_entry.write { LockMode::Write } else { LockMode::Read };
        let lease_ms = scene.rng.u64(1000..=scene.record.durations().lock_lease_ms);
        let lock = WantedLock {
            cache: scene.id_of(lock_entry.cache),
            key: key_bytes(lock_entry.key),
            mode,
            owner: lock_entry.owner,
            lease_ms,
        };
        self.lock_entries.insert(scene.router.acquire(scene.local(), lock, wait).1, lock_entry);
    }

    fn tend_a_lock(&mut self, scene: &mut Scene) {
        let Some((&id, lock_entry)) = scene.rng.choice(self.lock_entries.iter()) else { return };
        match scene.rng.u32(..10) {
            0..3 => _ = scene.router.keep_alive(scene.local(), id),
            3 => self.release(scene, id),
            _ if lock_entry.hold.is_some() => self.release(scene, id),
            _ => {}
        }
    }

    pub fn release_held(&mut self, scene: &mut Scene) {
        let held: Vec<_> =
            self.lock_entries.iter().filter(|(_, lock_entry)| lock_entry.hold.is_some()).map(|(&id, _)| id).collect();
        held.into_iter().for_each(|id| self.release(scene, id));
    }

    fn release(&mut self, scene: &mut Scene, id: u64) {
        self.forget(scene, id);
        scene.router.release(scene.local(), id);
    }

    fn forget(&mut self, scene: &mut Scene, id: u64) {
        let Some(hold) = self.lock_entries.remove(&id).and_then(|lock_entry| lock_entry.hold) else { return };
        let now = scene.history.moment(scene.now);
        let hold = &mut scene.history.holds[hold];
        hold.until = hold.until.min(now);
        if scene.rng.u32(..4) > 0 {
            self.tokens.retain(|had| had.2 != hold.token);
        }
    }

    /// Takes the answers and events that the session has.
    pub fn listen(&mut self, scene: &mut Scene) {
        for (ticket, result) in scene.router.sessions.iter_mut().flat_map(|session| session.answers.drain(..)) {
            match ticket {
                Ticket::Unchecked => {}
                Ticket::Call(number) => scene.history.finish(scene.now, number, result),
                Ticket::Task(answerer) => _ = answerer.send(result),
            }
        }
        let events: Vec<_> = scene.router.sessions.iter_mut().flat_map(|it| it.lock_events.drain(..)).collect();
        for (id, event) in events {
            let Some(lock_entry) = self.lock_entries.get_mut(&id) else { continue };
            match (event, lock_entry.hold) {
                (LockEvent::Acquired { token, until }, None) => {
                    let LockEntry { cache, key, write, owner, .. } = *lock_entry;
                    let (from, until) = (scene.history.moment(scene.now), (scene.clock.when(until), 0));
                    lock_entry.hold = Some(scene.history.holds.len());
                    scene.history.holds.push(Hold {
                        sidecar: self.sidecar,
                        owner,
                        cache,
                        key,
                        write,
                        token,
                        from,
                        until,
                    });
                    self.tokens.push((cache, key, token));
                    self.tokens.drain(..self.tokens.len().saturating_sub(2));
                }
                (LockEvent::Renewed { token, until }, Some(hold)) => {
                    assert_eq!(scene.history.holds[hold].token, token, "a lock changed its token");
                    scene.history.holds[hold].until = (scene.clock.when(until), 0);
                }
                (LockEvent::Acquired { .. } | LockEvent::Renewed { .. }, _) => panic!("{event:?} came out of turn"),
                _ => self.forget(scene, id),
            }
        }
    }
}
