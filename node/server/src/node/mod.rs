//! One member of a stripe, on the network.

mod driver;
mod metrics;
mod reporter;
mod service;

use std::{io, sync::Arc};

use terrace_proto::internal::node_server::NodeServer;
use terrace_runtime::{admin, net, peers};
use terrace_stripe::{Config, Node, Timing};
use terrace_tls::Folder;
use tokio::{
    net::TcpListener,
    time::{MissedTickBehavior, interval, sleep},
};

use self::{driver::Driver, service::Service};

pub struct Options {
    pub config: Config,
    /// As `HOST:PORT`. Every address behind the name is asked.
    pub arbiters: String,
    pub listener: TcpListener,
    pub admin: TcpListener,
    pub tls: Folder,
}

/// Runs the member until `stop` has ended and the stripe no longer counts on it.
pub async fn run(options: Options, stop: impl Future<Output = ()>) -> io::Result<()> {
    let driver = Arc::new(Driver::new(Node::new(options.config), options.tls));
    let service = NodeServer::new(Service::new(driver.clone()));
    let leave = async {
        stop.await;
        tracing::info!("told to stop");
        driver.with(Node::leave);
        driver.exit.cancelled().await;
    };
    tokio::select! {
        served = net::server().serve_with_incoming(service, peers::incoming(options.listener, driver.clone())) => {
            served.map_err(io::Error::other)
        }
        served = admin::serve(options.admin, driver.clone()) => served,
        () = reporter::run(&driver, &options.arbiters) => Ok(()),
        () = tick(&driver) => Ok(()),
        () = revoke(&driver) => Ok(()),
        () = leave => Ok(()),
    }
}

async fn tick(driver: &Arc<Driver>) {
    let mut ticks = interval(Timing::TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        driver.with(Node::tick);
    }
}

async fn revoke(driver: &Driver) {
    loop {
        sleep(Timing::RETRY).await;
        driver.revoke();
    }
}
