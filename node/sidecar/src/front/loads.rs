//! The `load` and `fill` calls of one `Pipeline` stream. The stripe decides whose turn it is; a ticket ties the app's
//! fill to that turn.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;
use terrace_proto::{
    limits::{CACHE_NAME_BYTES, KEY_BYTES},
    v1::{
        ErrorCode, FillRequest, GetRequest, GetResponse, LoadRequest, LoadResponse, Loaded, Rejection, Write,
        call::Request, load_response, reply::Response,
    },
};
use terrace_runtime::random;
use terrace_sidecar_core::{
    Error,
    backing::{Backend, Trouble},
    call::find_cache,
};
use tokio::sync::{Semaphore, oneshot};

use super::backing::admit;
use crate::{Cluster, spans::Span};

/// Loads that have not ended. Further ones fail.
const MOST_CALLS: usize = 65_536;
/// Loads that have a turn, or wait for one at a stripe. Further ones do not wait for these, because a turn may be
/// waiting for them: on a miss they load for themselves.
const MOST_UNDER_WAY: usize = 8192;
/// How many of those one key may have, so that a stampede leaves room for the loads that its loader makes.
const MOST_OF_A_KEY: usize = 1024;

/// Where the replies go.
pub trait Answers: Send + Sync {
    fn answer(&self, id: u64, result: Result<Response, Error>);
}

type Key = (String, Bytes);

struct Turn {
    fill: Option<oneshot::Sender<FillRequest>>,
    /// The call that awaits the load's result.
    filled_by: Option<u64>,
}

#[derive(Default)]
struct State {
    calls: usize,
    /// How many calls each key has, and their places.
    keys: HashMap<Key, (usize, Arc<Semaphore>)>,
    last_ticket: u64,
    turns: HashMap<u64, Turn>,
    is_closed: bool,
}

pub struct Loads {
    cluster: Cluster,
    answers: Arc<dyn Answers>,
    under_way: Semaphore,
    state: Mutex<State>,
}

impl Loads {
    pub fn new(cluster: Cluster, answers: Arc<dyn Answers>) -> Arc<Self> {
        // A ticket of an earlier stream must not fill another key.
        let state = Mutex::new(State { last_ticket: random() >> 2, ..State::default() });
        Arc::new(Self { cluster, answers, under_way: Semaphore::new(MOST_UNDER_WAY), state })
    }

    pub fn load(self: &Arc<Self>, id: u64, LoadRequest { cache, key }: LoadRequest) {
        let get = GetRequest { cache, key, ..GetRequest::default() };
        if let Some(hit) = self.cluster.near_hit(&get) {
            return self.answers.answer(id, Ok(done(hit)));
        }
        let entered = checked_key(&get).and_then(|key| Ok((self.enter(&key)?, key)));
        let (places, key) = match entered {
            Ok(entered) => entered,
            Err(error) => return self.refuse(id, error),
        };
        let (loads, span) = (self.clone(), Span::current());
        tokio::spawn(async move {
            let _place = places.acquire().await;
            let get = GetRequest { cache: key.0.clone(), key: key.1.clone(), ..GetRequest::default() };
            // Boxed, so that a call which waits for its place is small.
            let run = Box::pin(loads.run(id, get));
            match span {
                Some(span) => span.scope(run).await,
                None => run.await,
            }
            loads.leave(&key);
        });
    }

    pub fn fill(&self, id: u64, fill: FillRequest) {
        let mut state = self.state.lock();
        if let Some(turn) = state.turns.get_mut(&fill.ticket)
            && let Some(sender) = turn.fill.take()
        {
            turn.filled_by = Some(id);
            return drop(sender.send(fill));
        }
        drop(state);
        let message = "the ticket is void: its load outlasted the cache's loadTimeout, or it is not of this stream";
        self.refuse(id, Error::new(ErrorCode::LoaderFailed, message));
    }

    /// No fill will come any more, so the turns pass on.
    pub fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.turns.values_mut().for_each(|turn| turn.fill = None);
    }

    fn enter(&self, key: &Key) -> Result<Arc<Semaphore>, Error> {
        let state = &mut *self.state.lock();
        if state.calls >= MOST_CALLS {
            return Err(Error::new(ErrorCode::Overloaded, format!("the stream has its limit of {MOST_CALLS} loads")));
        }
        let (calls, places) =
            state.keys.entry(key.clone()).or_insert_with(|| (0, Arc::new(Semaphore::new(MOST_OF_A_KEY))));
        *calls += 1;
        state.calls += 1;
        Ok(places.clone())
    }

    fn leave(&self, key: &Key) {
        let state = &mut *self.state.lock();
        state.calls -= 1;
        if let Some((calls, _)) = state.keys.get_mut(key) {
            *calls -= 1;
            if *calls == 0 {
                state.keys.remove(key);
            }
        }
    }

    async fn run(self: &Arc<Self>, id: u64, get: GetRequest) {
        let Ok(_place) = self.under_way.try_acquire() else {
            return self.answers.answer(id, self.load_alone(get).await);
        };
        let timeout = match self.load_timeout(&get.cache).await {
            Ok(timeout) => timeout,
            Err(error) => return self.refuse(id, error),
        };
        let ticket = {
            let mut state = self.state.lock();
            state.last_ticket += 1;
            state.last_ticket
        };
        let caller = Arc::new(Caller { loads: self.clone(), id, ticket, timeout });
        let result = self.cluster.load_once(get, caller, None).await;
        let turn = self.state.lock().turns.remove(&ticket);
        match turn {
            None => self.answers.answer(id, result.map(done)),
            Some(Turn { filled_by: Some(id), .. }) => self.answers.answer(id, result.map(Response::Fill)),
            // The load's answer was the turn, and no fill came in time.
            Some(_) => {}
        }
    }

    async fn load_timeout(&self, cache: &str) -> Result<Duration, Error> {
        Ok(find_cache(&self.cluster.view_of(cache, None).await?.topology, cache)?.load_timeout())
    }

    async fn load_alone(&self, get: GetRequest) -> Result<Response, Error> {
        Ok(match self.cluster.call(Request::Get(GetRequest { bypass_loader: true, ..get }), None).await? {
            Response::Get(found) if found.entry.is_some() => done(found),
            _ => turn(load_response::Turn::default()),
        })
    }

    fn refuse(&self, id: u64, error: Error) {
        self.cluster.metrics().failed(&error);
        self.answers.answer(id, Err(error));
    }
}

/// A copy, so that a load which waits does not keep its whole batch.
fn checked_key(get: &GetRequest) -> Result<Key, Error> {
    if get.key.len() > KEY_BYTES {
        return Err(Error::too_large("key", KEY_BYTES));
    }
    if get.cache.len() > CACHE_NAME_BYTES {
        return Err(Error::new(ErrorCode::UnknownCache, format!("no cache's name is over {CACHE_NAME_BYTES} bytes")));
    }
    Ok((get.cache.clone(), Bytes::copy_from_slice(&get.key)))
}

fn done(found: GetResponse) -> Response {
    Response::Load(Box::new(LoadResponse { response: Some(load_response::Response::Done(found)) }))
}

fn turn(turn: load_response::Turn) -> Response {
    Response::Load(Box::new(LoadResponse { response: Some(load_response::Response::Turn(turn)) }))
}

/// The caller of `load`, as a loader.
struct Caller {
    loads: Arc<Loads>,
    id: u64,
    ticket: u64,
    timeout: Duration,
}

impl Caller {
    /// None if the stream has ended.
    fn give_turn(&self) -> Option<oneshot::Receiver<FillRequest>> {
        let (sender, fill) = oneshot::channel();
        {
            let mut state = self.loads.state.lock();
            if state.is_closed {
                return None;
            }
            state.turns.insert(self.ticket, Turn { fill: Some(sender), filled_by: None });
        }
        let given = load_response::Turn { ticket: self.ticket, timeout: self.timeout.try_into().ok() };
        self.loads.answers.answer(self.id, Ok(turn(given)));
        Some(fill)
    }
}

impl Backend for Caller {
    fn load(&self, _: Bytes, _: Bytes) -> BoxFuture<'_, Result<Loaded, Trouble>> {
        let gone = || Trouble::Absent("the stream ended without a fill".into());
        async move {
            let FillRequest { value, time_to_live, time_to_idle, groups, failed, .. } =
                self.give_turn().ok_or_else(gone)?.await.map_err(|_| gone())?;
            if let Some(reason) = failed {
                return Err(Trouble::Failed(reason));
            }
            let loaded = Loaded { value, time_to_live, time_to_idle, groups };
            admit(&self.loads.cluster, loaded).await.map_err(Trouble::Failed)
        }
        .boxed()
    }

    fn write(&self, _: Vec<Write>) -> BoxFuture<'_, Result<Vec<Rejection>, Trouble>> {
        async { Err(Trouble::Absent("the caller only loads".into())) }.boxed()
    }
}
