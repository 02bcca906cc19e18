//! The gRPC service that sidecars and mirrors call.

use std::{pin::Pin, sync::Arc};

use futures::{Stream, StreamExt};
use terrace_proto::{
    internal::{DescribeRequest, DescribeResponse, Frame, PROTOCOL, node_server},
    limits::{MIB, SESSION_WINDOW, SMALL_MESSAGE, VALUE_BYTES},
};
use terrace_runtime::{
    net::Unreachable,
    wire::{self, Allowance, Incoming},
};
use tonic::{Request, Response, Status, Streaming};

use super::driver::{Driver, Peer};

type Frames = Pin<Box<dyn Stream<Item = Result<Frame, Status>> + Send>>;

pub struct Service {
    driver: Arc<Driver>,
    /// What all sidecars' waiting operations may take. Large values queue apart, so that they hold up no others.
    small: Allowance,
    large: Allowance,
}

impl Service {
    pub fn new(driver: Arc<Driver>) -> Self {
        Self { driver, small: Allowance::new(8 * MIB), large: Allowance::new(VALUE_BYTES + MIB) }
    }
}

#[tonic::async_trait]
impl node_server::Node for Service {
    type AttachStream = Frames;
    type ReplicateStream = Frames;

    async fn describe(&self, request: Request<DescribeRequest>) -> Result<Response<DescribeResponse>, Status> {
        let theirs = request.get_ref().protocol;
        if theirs != PROTOCOL {
            return Err(Status::failed_precondition(format!("this member speaks protocol {PROTOCOL}, not {theirs}")));
        }
        Ok(Response::new(self.driver.inspect(|node| DescribeResponse {
            cluster: Some(node.config().cluster.clone()),
            member: Some(node.config().member.clone()),
            topology: node.topology().cloned(),
        })))
    }

    async fn attach(&self, request: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        let (link, outbound, signals) = self.driver.accept(Peer::Sidecar);
        let (driver, small, large) = (self.driver.clone(), self.small.clone(), self.large.clone());
        let mut frames = request.into_inner();
        self.driver.spawn_reader(link, signals.clone(), async move {
            loop {
                let incoming = Incoming::start(&mut frames).await?;
                let _share = if incoming.size() > SMALL_MESSAGE { &large } else { &small }.take(incoming.size()).await;
                let message = incoming.finish(&mut frames).await?;
                if wire::has_more_fields_than(&message, SESSION_WINDOW + 2) {
                    return Err(Unreachable::because("the peer sent a malformed batch"));
                }
                let message = wire::decode(message)?;
                driver.with(|node, now| node.on_sidecar_message(now, link, message));
                signals.resume.notified().await;
                // One busy sidecar must not hold up heartbeats, or the others.
                tokio::task::yield_now().await;
            }
        });
        Ok(Response::new(Box::pin(outbound.map(Ok))))
    }

    async fn replicate(&self, request: Request<Streaming<Frame>>) -> Result<Response<Frames>, Status> {
        let (link, outbound, signals) = self.driver.accept(Peer::Mirror);
        let (driver, mut frames) = (self.driver.clone(), request.into_inner());
        self.driver.spawn_reader(link, signals, async move {
            loop {
                let message = wire::receive_small(&mut frames).await?;
                driver.with(|node, now| node.on_mirror_message(now, link, message));
            }
        });
        Ok(Response::new(Box::pin(outbound.map(Ok))))
    }
}
